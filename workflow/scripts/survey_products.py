"""Draw a survey's map and list its peaks."""

from job import running

from massmap.analysis.peaks import find_peaks
from massmap.io.files import write_table
from massmap.io.products import is_simulated, read_map
from massmap.plotting.maps import plot_map

with running() as job:
    mass, simulated = read_map(job.input[0]), is_simulated(job.input[0])
    write_table(find_peaks(mass, job.params.min_snr), job.output.peaks, simulated)
    plot_map(mass, [job.output.png, job.output.pdf], simulated)
