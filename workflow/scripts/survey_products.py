"""Draw a survey's map and list its peaks."""

from job import running

from massmap.io.files import write_table
from massmap.io.products import read_map, read_record
from massmap.measure.peaks import find_peaks, has_noise_level, local_extrema, table_of_pixels
from massmap.report.overlay import plot_survey

with running() as job:
    mass, record = read_map(job.input.map), read_record(job.input.map)
    if has_noise_level(mass):
        peaks = find_peaks(mass, job.params.min_snr)
    else:  # the config has turned its RMS map off, so every maximum is listed, with no `snr`
        peaks = table_of_pixels(mass, local_extrema(mass))
    write_table(peaks, job.output.peaks, record.simulated, blinded=record.blinded)
    plot_survey(
        mass,
        job.input.get("image", [None])[0],
        [job.output.png, job.output.pdf],
        record.simulated,
        record.blinded,
    )
