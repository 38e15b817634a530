"""The job that draws one method's map, and lists its peaks."""

from massmap.io.files import write_table
from massmap.io.products import read_map, read_record
from massmap.measure.peaks import find_peaks, has_noise_level, local_extrema, table_of_pixels
from massmap.report.overlay import plot_survey
from massmap.survey import jobs
from massmap.survey.runs import Run


def draw_and_list_peaks(run: Run, method: str, folder: str) -> None:
    """Draw a map, over the survey's image if it has one, and write the table of its peaks."""
    path = run.path(jobs.MAP(method=method, folder=folder))
    mass, record = read_map(path), read_record(path)
    *pictures, table = run.outputs(jobs.PICTURE(method=method, folder=folder))
    if has_noise_level(mass):
        peaks = find_peaks(mass, run.request.min_snr)
    else:  # its RMS map was turned off, so every maximum is listed, with no `snr`
        peaks = table_of_pixels(mass, local_extrema(mass))
    write_table(peaks, table, record.simulated, blinded=record.blinded)
    plot_survey(mass, run.request.image, pictures, record.simulated, record.blinded)
