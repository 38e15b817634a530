cores: all
resources:
  mem_mb: 6000  # for all jobs together
rerun-incomplete: true
keep-going: true
