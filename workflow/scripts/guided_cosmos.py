"""Map COSMOS with zCOSMOS, and cross-validate the map."""

from job import running

from massmap.core.record import Record
from massmap.io.files import write_table
from massmap.io.products import is_simulated, write_map
from massmap.reading.tracers import read_tracers
from massmap.survey.catalogues import read_catalogue
from pipeline.experiments import guided

with running() as job:
    galaxies = read_catalogue(job.input.shapes, convention="west")
    tracers = read_tracers(job.input.tracers, where=guided.ZCOSMOS_CUT, weight="Weight")
    rows, maps = guided.cosmos(galaxies, tracers)
    stand_in = is_simulated(job.input.shapes)
    write_table(
        rows.assign(data="simulated" if stand_in else "as given"), job.output.table, digits=6
    )
    for name, mass in maps.items():
        write_map(mass, job.output[name], Record(list(job.input), simulated=stand_in))
