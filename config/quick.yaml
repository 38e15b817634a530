# Every figure in about a minute: snakemake --cores 2 --configfile config/quick.yaml
experiments:
  ramses: {realisations: 2, errors: 4, methods: [wiener, wiener_100_iterations, mcalens]}
  columbia: {realisations: 2, errors: 4}
  mice: {realisations: 2, errors: 2}
  mice_catalogue: {in_all: false}
  sphere: {nside: 64}
  cut_sky: {nside: 64, in_all: false}

cosmos:
  pixel: 1.0
  errors: 4
  options: {glimpse: {iterations: 100, reweightings: 1, errors: 2}}

tomography: {light_cone_realisations: 2, des_realisations: 1, nside: 32}

# So few simulations show the derivatives only where the noise is low.
forecast: {simulations: 160, side: 48, density: 300, methods: [kaiser_squires, wiener, fast_mcalens]}

compare:
  realisations: 2

learned:
  experiments: [columbia]
  maps: 12
  validation: 2
  steps: 100
  test_maps: 1
