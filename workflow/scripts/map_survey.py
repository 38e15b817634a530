"""Map a survey with one method."""

from job import running

from massmap.io.products import Record, is_simulated, read_shear, write_map
from massmap.io.spectra import read_spectrum
from massmap.reconstruction import method_named, takes
from massmap.statistics import b_mode_test
from massmap.survey_map import map_survey
from pipeline import surveys

with running() as job:
    shear, options = read_shear(job.input.shear).using(threads=job.threads), dict(job.params.method)
    spectrum, shear.noise_spectrum = (
        read_spectrum(job.input[name], shear.geometry) if job.input.get(name) else None
        for name in ("spectrum", "noise_spectrum")
    )
    method = options.pop("method")
    spectrum = surveys.chosen_spectrum(options.pop("spectrum", None), shear, spectrum)
    file = surveys.catalogue_file(job.params.survey, job.input.input, "lens_redshift" in options)
    if file is None and takes(method, "catalogue"):
        mass = method_named(method)(surveys.pixels_as_galaxies(shear), shear.geometry, **options)
    else:
        convention = surveys.convention_in(job.input.shear)
        mass = map_survey(shear, method, file, convention, spectrum, **options)
    mass.diagnostics["b_mode_p_value"] = b_mode_test(shear, spectrum, seed=options["seed"]).p_value
    record = Record(job.input, surveys.choices_in(job.input.shear), is_simulated(job.input.shear))
    write_map(mass, job.output[0], record)
