"""Print the benchmarks as one Markdown table: `python benchmarks/run.py [SECTION ...]`."""

import os
import sys
from pathlib import Path

# The peers get one thread too. ducc0 would take that as its own limit.
os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "DUCC0_NUM_THREADS": "2"}
sys.path[:0] = [str(Path(__file__).parents[1] / folder) for folder in ("workflow/lib", "tests")]


def main(names: list[str]) -> None:
    from calibration import calibration
    from clean_skies import clean_surveys, faults, properties
    from cosmology_from_maps import on_the_sphere, peak_counts, validation, whole_chain
    from coverage_of_maps import coverage
    from coverage_of_masses import false_alarms, masses, projected_masses, stacks
    from curved import sphere
    from defaults import n_body_patches, pure_noise, signs, triaxial_masses
    from flat import scaling, solvers, tomography, transforms
    from galaxies import binning, glimpse, one_fit, start
    from guidance import guided
    from held_out import cross_validation
    from map_statistics import many_maps, p_values
    from mocks import mocks, mocks_on_two_cores
    from quiet import quiet
    from realistic_skies import beside_glass, halfdome, sky_spectra, takahashi
    from spectra import amplitude, band_powers, namaster
    from sweep import sweep
    from two_haloes import lone_spikes, sharpness
    from whole_surveys import des_analysis, weak_clusters, wide_analysis, wide_guided
    from wide import analyse, known, tiles

    timed = solvers, transforms, tomography, scaling, sphere, binning, glimpse, start, sweep
    whole = (
        analyse,
        wide_analysis,
        wide_guided,
        des_analysis,
        weak_clusters,
        tiles,
        known,
        one_fit,
        namaster,
        many_maps,
        mocks,
        mocks_on_two_cores,
    )
    cosmology = clean_surveys, faults, properties, band_powers, amplitude, p_values
    simulated = (
        cross_validation,
        guided,
        coverage,
        calibration,
        quiet,
        masses,
        projected_masses,
        false_alarms,
        stacks,
        sharpness,
        lone_spikes,
        peak_counts,
        whole_chain,
        on_the_sphere,
        validation,
    )
    real_sky = n_body_patches, triaxial_masses, pure_noise, signs
    our_skies = halfdome, sky_spectra, takahashi, beside_glass
    every = *timed, *whole, *simulated, *cosmology, *real_sky, *our_skies
    sections = {section.__name__: section for section in every}
    if unknown := set(names) - set(sections):
        sys.exit(f"Unknown section {unknown.pop()}. Choose from: {', '.join(sections)}.")
    print("Simulated data, one thread. Two figures are for stand-ins of Columbia / RAMSES.\n")
    print("| job | massmap | beside it |\n| --- | --- | --- |")
    for name in names or sections:
        for row in sections[name]():
            print("| " + " | ".join(row) + " |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
