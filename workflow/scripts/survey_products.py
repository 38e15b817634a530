"""Draw a survey's map and list its peaks."""

from job import running

from massmap.io.files import write_table
from massmap.io.products import is_simulated, read_map
from massmap.measure.peaks import find_peaks
from massmap.report.overlay import plot_survey

with running() as job:
    mass, simulated = read_map(job.input.map), is_simulated(job.input.map)
    write_table(find_peaks(mass, job.params.min_snr), job.output.peaks, simulated)
    plot_survey(
        mass, job.input.get("image", [None])[0], [job.output.png, job.output.pdf], simulated
    )
