$schema: https://json-schema.org/draft/2020-12/schema
description: The settings of massmap's workflow. docs/config.md describes each.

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
  convention: &convention {enum: [east, west, iau, healpix]}
  errors: &errors {type: integer, minimum: 0, not: {const: 1}}
  # pipeline/config/schema.py adds the keys that massmap's Request declares: those of a method
  # here, and all of them to a survey.
  options: &options
    type: object
    propertyNames: *name
    additionalProperties:
      type: object
      additionalProperties: false
      properties:
        method: *name
        spectrum: {enum: [estimated, agnostic]}
        pad: {type: integer, minimum: 0}
        errors: *errors
        label: *text
        colour: *text

type: object
additionalProperties: false
required:
  [data, data_url, manifest, threads, batch, sigmas, methods, experiments, cosmos, surveys, compare,
  learned, tomography, forecast]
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
        cut: *count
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
        analyse: *switch
        power: *switch
        infer: *switch
        methods: {<<: *names, minItems: 1}
        options: {<<: *options, default: {}}
        errors: *errors

  inference:
    type: object
    additionalProperties: false
    required: [count, method]
    properties:
      count: *count
      method: {type: string}

  tomography:
    type: object
    additionalProperties: false
    required: [light_cone_realisations, des_realisations, nside]
    properties:
      light_cone_realisations: *count
      des_realisations: *count
      nside: {type: integer, minimum: 8}

  forecast:
    type: object
    additionalProperties: false
    required: [simulations, side, pixel, density, methods]
    properties:
      simulations: {type: integer, minimum: 100}
      side: {type: integer, minimum: 32}
      pixel: *positive
      density: *positive
      methods: {<<: *names, minItems: 1}

  compare:
    type: object
    additionalProperties: false
    required: [experiments, methods, realisations]
    properties:
      experiments: {<<: *names, minItems: 1}
      methods: {<<: *names, minItems: 1}
      realisations: *count
      surveys: *names
      guided: {type: boolean}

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
