"""Draw a survey's map and list its peaks."""

from job import running

from massmap.io.files import write_table
from massmap.io.products import is_simulated, read_map
from massmap.plotting import plot_map
from massmap.statistics import find_peaks

with running() as job:
    mass, simulated = read_map(job.input[0]), is_simulated(job.input[0])
    write_table(find_peaks(mass, job.params.min_snr), job.output.peaks, simulated)
    plot_map(mass, [job.output.png, job.output.pdf], simulated)
