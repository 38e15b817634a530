# The paper's settings. README.md in this folder describes every key.
data: auto  # published, simulated, or auto: published if they can be had
data_url: null  # null: MASSMAP_DATA_URL, else https://raw.githubusercontent.com
manifest: null  # null: resources/manifest.csv
threads: 2  # for each job on a large map
batch: 25  # realisations in a job
sigmas: [0, 1, 2, 3, 4, 6, 8]  # the scales of the error curves, in pixels

# Options of a method, or a named variant of one.
methods:
  mcalens: {iterations: 100, threshold: 5}
  sparse: {iterations: 100, threshold: 5}
  wiener_100_iterations: {method: wiener, iterations: 100}
  agnostic_wiener: {method: inpainted_wiener, spectrum: agnostic}
  posterior_estimated: {method: posterior, spectrum: estimated}

experiments:
  ramses:
    truth: ramses
    crop: 256
    noise: mice
    realisations: 100
    errors: 100
    methods: [kaiser_squires, wiener, wiener_100_iterations, sparse, mcalens]
  columbia:
    truth: columbia
    noise: mice
    noise_scale: 3.16
    realisations: 100
    errors: 100
    methods: [kaiser_squires, wiener, wiener_100_iterations, sparse, mcalens]
  mice:
    truth: mice
    spectrum: theory
    realisations: 18
    batch: 18
    methods: [kaiser_squires, wiener, wiener_100_iterations, inpainted_wiener, agnostic_wiener]
  mice_catalogue:
    galaxies: mice_galaxies
    z_range: [0.6, 1.4]
    density: 2.22  # 8,000 a square degree
    shape_noise: 0.286  # 2σ² = 0.1636
    side: 48
    mask: mice
    realisations: 18
    batch: 18
    methods: [kaiser_squires, wiener, mcalens]
  sphere:
    truth: mice_cl  # paper_sky takes the paper's own full-sky maps
    nside: 256
    density: 3
    spectrum: theory
    options: {mcalens: {iterations: 200}}
  cut_sky:
    truth: mice_cl
    nside: 256
    area: 5000
    density: 3
    spectrum: theory
    realisations: 2
    batch: 2
    methods: [kaiser_squires, wiener, mcalens]
    options: {mcalens: {iterations: 200}}
  ktng:
    truth: ktng
    spectrum: theory
    realisations: 10
    methods: [kaiser_squires, wiener, wiener_100_iterations, sparse, mcalens]
    in_all: false

cosmos:
  sample: full  # bright takes the paper's binned sample
  pixel: 0.5
  errors: 30
  options: {glimpse: {errors: 5}}

surveys: {}

compare:
  experiments: [ramses, columbia, ktng]
  realisations: 10
  methods:
    [kaiser_squires, gks, fastlens, giks, sparse, wiener, inpainted_wiener, mcalens, posterior,
    posterior_estimated]

learned:
  experiments: [columbia, ktng]
  starts: [wiener, mcalens]
  folder: null  # of your own κ maps; null: simulate them
  maps: 160
  validation: 12
  steps: 2000
  seed: 0
  amplitudes: [0.7, 1.0, 1.3]
  test_maps: 6
