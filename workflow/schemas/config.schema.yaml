$schema: https://json-schema.org/draft/2020-12/schema
description: The settings of massmap's workflow. config/README.md describes each.

$defs:
  count: &count {type: integer, minimum: 1}
  natural: &natural {type: integer, minimum: 0}
  positive: &positive {type: number, exclusiveMinimum: 0}
  text: &text {type: string, minLength: 1}
  optional_text: &optional_text {type: [string, "null"], minLength: 1}
  switch: &switch {type: boolean}
  name: &name {type: string, pattern: "^[A-Za-z][A-Za-z0-9_]*$"}
  names: &names {type: array, items: *name, uniqueItems: true}
  pair: &pair {type: array, items: {type: number}, minItems: 2, maxItems: 2}
  number_or_column: &number_or_column {type: [number, string]}
  convention: &convention {enum: [east, west, iau, healpix]}
  errors: &errors {type: integer, minimum: 0, not: {const: 1}}
  options: &options
    type: object
    propertyNames: *name
    additionalProperties:
      type: object
      additionalProperties: false
      properties:
        method: *name
        spectrum: {enum: [estimated, agnostic]}
        errors: *errors
        iterations: *count
        threshold: *positive
        smoothing: {type: number, minimum: 0}
        stationary: *switch
        joint: *switch
        b_mode: *switch
        tolerance: *positive
        max_iterations: *count
        sparse_b: *switch
        detection: {enum: [whitened, realisations]}
        reweightings: *natural
        positive: *switch
        reduced_shear: *switch
        flexion: *switch
        lens_redshift: *positive
        debias: *switch
        prior: {enum: [haloes, gaussian]}
        samples: *count
        model: *text

type: object
additionalProperties: false
required:
  [data, data_url, manifest, threads, batch, sigmas, methods, experiments, cosmos, surveys, compare,
  learned]
properties:
  data: {enum: [auto, published, simulated]}
  data_url: {type: [string, "null"], pattern: "^https?://"}
  manifest: *optional_text
  threads: *count
  batch: *count
  sigmas: {type: array, items: {type: number, minimum: 0}, minItems: 2, uniqueItems: true}
  methods: *options

  experiments:
    type: object
    propertyNames: *name
    additionalProperties:
      type: object
      additionalProperties: false
      properties:
        truth: *text
        galaxies: *text
        pixel: *positive
        crop: *count
        nside: *count
        noise: *optional_text
        noise_scale: *positive
        density: *positive
        shape_noise: *positive
        area: *positive
        z_range: *pair
        side: {type: integer, minimum: 8}
        mask: *optional_text
        convention: *convention
        spectrum: {<<: *text, default: truth}
        seed: {<<: *natural, default: 0}
        realisations: {<<: *count, default: 10}
        batch: *count
        errors: {<<: *errors, default: 0}
        methods: {<<: *names, default: [kaiser_squires, wiener, mcalens]}
        options: {<<: *options, default: {}}
        in_all: {<<: *switch, default: true}

  cosmos:
    type: object
    additionalProperties: false
    required: [sample, pixel, errors, options]
    properties:
      sample: {enum: [full, bright]}
      pixel: *positive
      errors: {type: integer, minimum: 2}
      options: *options

  surveys:
    type: object
    propertyNames: *name
    additionalProperties:
      type: object
      additionalProperties: false
      required: [input]
      properties:
        input: *text
        convention: *convention
        pixel: *positive
        nside: *count
        centre: *pair
        shape_noise: *positive
        table: {type: [string, integer]}
        ra: *text
        dec: *text
        e1: *text
        e2: *text
        weight: *text
        redshift: *text
        flexion_east: *text
        flexion_north: *text
        unit: *text
        z_range: *pair
        m: *number_or_column
        response: *number_or_column
        c1: *number_or_column
        c2: *number_or_column
        distortion: *switch
        e_rms: *number_or_column
        gamma2: *text
        variance: *text
        counts: *text
        complex_variance: *switch
        spectrum: *text
        noise_spectrum: *text
        z_bins: {type: array, items: *pair, default: []}
        methods: {<<: *names, minItems: 1, default: [mcalens]}
        options: {<<: *options, default: {}}
        errors: {<<: *errors, default: 100}
        min_snr: {type: number, default: 3}
        seed: {<<: *natural, default: 0}

  compare:
    type: object
    additionalProperties: false
    required: [experiments, methods, realisations]
    properties:
      experiments: {<<: *names, minItems: 1}
      methods: {<<: *names, minItems: 1}
      realisations: *count

  learned:
    type: object
    additionalProperties: false
    required: [experiments, starts, folder, maps, validation, steps, seed, amplitudes, test_maps]
    properties:
      experiments: {<<: *names, minItems: 1}
      starts: {type: array, items: {enum: [wiener, mcalens]}, minItems: 1, uniqueItems: true}
      folder: *optional_text
      maps: {type: integer, minimum: 2}
      validation: *count
      steps: *count
      seed: *natural
      amplitudes: {type: array, items: *positive, minItems: 1}
      test_maps: *count
