"""The table of jobs. The commands' runner and the workflow's rules both follow it.

A new stage is a function in this folder, and a row here.
"""

from collections.abc import Iterator
from itertools import count

from massmap.core.errors import MassmapError
from massmap.core.messages import Message
from massmap.io.files import files_in
from massmap.io.map_names import PATTERN, map_names
from massmap.reading.parts import parts_of
from massmap.survey.outline import Outline
from massmap.survey.request import ANALYSING, MAPPING, READING
from massmap.survey.runs import Job, Run, Task

WILDCARDS = {"map": PATTERN, "tile": r"-?\d+", "number": r"[1-9]\d*"}
WILDCARDS |= dict.fromkeys(("scan", "part", "batch"), r"\d+")
WILDCARDS |= {
    "method": r"(?!(shear|power)\.)[A-Za-z]\w*",  # those two files of a survey are no maps
    "folder": r"(z[1-9]\d*/)?",  # that of a redshift bin, or nothing for the whole survey
}
"""The pattern that each wildcard must fit."""
TEXT_WILDCARDS = ("map", "method", "folder")
"""The other wildcards are whole numbers."""
BATCH = 100
"""The simulations in a job."""
_IN_PARTS = (*READING, "tiles")
_ONE_METHOD = (*MAPPING, "test", "machine")


def parts(run: Run) -> range:
    """The parts of a large catalogue, which jobs of their own read side by side.

    There are none for binned shear, or for a catalogue that the plan reads by itself.
    """
    if run.data or run.wants == "shear":
        return range(0)
    paths = files_in(run.request.input)
    found = len(parts_of(paths, run.request.part_size))
    if found == 1:
        return range(0)
    from massmap.io.layers import layer_names  # slow to load

    return range(0 if layer_names(paths[0]) else found)


def tallies(run: Run) -> list[Task]:
    """The tally of each scan, up to the one that calls for no further scan."""
    last = next(scan for scan in count() if not run.decided(TALLY(scan=scan))["again"])
    return [TALLY(scan=scan) for scan in range(last + 1)]


def _binned(run: Run) -> list[Task]:
    return [*tallies(run), *(BIN(part=part) for part in parts(run))] if parts(run) else []


def _outline(run: Run) -> Outline:
    return run.plan.outline if run.in_memory else Outline(**run.decided(PLAN(), "plan.json"))


def batches_of(run: Run, tile: int) -> list[Task]:
    """The jobs that map a tile, each with one batch of its noise realisations."""
    return [TILE(tile=tile, batch=batch) for batch in range(len(run.request.batches))]


def mapping(run: Run) -> list[Task]:
    """Every job that solves for a map."""
    outline = _outline(run)
    if outline.tiling and run.request.method == "glimpse":
        raise MassmapError(
            Message("glimpse cannot be tiled. Pick a field with {--centre} and {--size}.")
        )
    of_tiles = [task for tile in outline.tiles for task in batches_of(run, tile)]
    return [LARGE_SCALES(), *of_tiles] if outline.tiling else of_tiles


def _mapped(run: Run) -> list[Task]:
    return [PLAN(), *mapping(run)]


def placed(run: Run) -> list[Task]:
    """Every job before the first that writes a result."""
    outline = _outline(run)
    return [*_mapped(run), *(PLACE(tile=tile) for tile in outline.tiles if outline.tiling)]


def close_ups(run: Run) -> list[Task]:
    """The close-ups of the strongest clusters, where there are galaxies to map."""
    wanted = run.request.close_ups and _outline(run).has_galaxies
    windows = run.decided(WINDOWS()) if wanted else []
    return [CLOSE_UP(number=number) for number in range(1, len(windows) + 1)]


def products(run: Run) -> Iterator[Task]:
    """The results that come before an analysis's report, of which only its data tell some."""
    outline, request = _outline(run), run.request
    yield from (MERGE(map=name) for name in map_names(outline.bins, bool(request.tracers)))
    yield from close_ups(run)
    wanted = {GATHER: outline.tiling, LEAKAGE: outline.has_psf_leakage, STACK: request.stack}
    yield from (job() for job in wanted if wanted[job])


def shear_in(folder: str) -> Task:
    """The job that writes the shear of the whole survey, or of the redshift bin in a `folder`."""
    return ONE_BIN(number=bin_in(folder)) if folder else SHEAR()


def bin_in(folder: str) -> int:
    """The redshift bin that a folder such as "z2/" holds, or 0 for the whole survey."""
    return int(folder.strip("z/") or 0)


def solves(run: Run, method: str, folder: str) -> list[Task]:
    """The batches of one method's map. There are none if the map's own job can make it all."""
    batches = range(len(run.request.batches))
    if folder and run.request.together:
        return [JOINT_BATCH(method=method, batch=batch) for batch in batches]
    if len(batches) == 1:
        return []
    return [MAP_BATCH(method=method, folder=folder, batch=batch) for batch in batches]


def simulation_batches(run: Run) -> list[Task]:
    """The jobs that map and measure a survey's simulations."""
    batches = run.decided(LISTING(), "listing.json")["batches"]
    return [SIMULATIONS(batch=batch) for batch in range(batches)]


# fmt: off
SCAN: Job = Job(
    "scan_part", "parts:scan_part",
    ("{work}/reading/scan_{scan}_{part}.npz", "{work}/reading/scan_{scan}_{part}.hashes"),
    "reading/scan_{scan}_{part}", _IN_PARTS,
    lambda run, scan, part: [TALLY(scan=scan - 1)] if scan else [],
    size="part", shares=("parts",), is_scratch=True,
)
TALLY: Job = Job(
    "tally_scan", "parts:tally_scan",
    ("{work}/reading/tally_{scan}.json", "{work}/reading/tally_{scan}.npz"),
    "reading/tally_{scan}", _IN_PARTS,
    lambda run, scan: [SCAN(scan=scan, part=part) for part in parts(run)],
    size="part", is_checkpoint=True, is_scratch=True,
)
BIN = Job(
    "bin_part", "parts:bin_part",
    tuple(f"{{work}}/reading/{{part}}.{end}" for end in ("runs.npy", "sums.npz", "galaxies")),
    "reading/bin_{part}", _IN_PARTS, lambda run, part: tallies(run),
    size="part", shares=("scanned",), is_scratch=True,
)
PLAN = Job(
    "plan_analysis", "planning:make_plan", ("{work}/plan/",), "plan", _IN_PARTS, _binned,
    frees=("reading/*.hashes", "reading/*.sums.npz"), is_checkpoint=True,
)
TRACERS = Job(
    "spool_tracers", "guide:spool_tracers", ("{work}/tracers/",), "tracers",
    ("tracers", "power"), lambda run: [PLAN()],
)
TILE = Job(
    "analyse_tile", "tiles:analyse_tile",
    ("{work}/{tile}_{batch}.npz", "{work}/maps/{tile}_{batch}.npz"), "tiles/{tile}_{batch}",
    (*MAPPING, "tiles", "test", "clusters", "power"),
    lambda run, tile, batch: [PLAN(), TRACERS()] if run.request.tracers else [PLAN()],
    size="tile", shares=("theory",), runs_the_method=True,
)
LARGE_SCALES = Job(
    "map_large_scales", "tiles:map_large_scales", ("{work}/large.npz",), "tiles/large",
    (*MAPPING, "power"), lambda run: [PLAN()],
    size="tile", shares=("theory",), runs_the_method=True,
)
SEARCH = Job(
    "search_tile", "tiles:search_tile", ("{work}/found_{tile}.npz",), "tiles/found_{tile}",
    ("tiles", "clusters"), lambda run, tile: [PLAN()], size="tile", shares=("theory",),
)
WINDOWS = Job(
    "choose_close_ups", "close_ups:choose_windows", ("{work}/close_ups.json",), "close_ups",
    ("tiles", "clusters", "close_ups"), _mapped, is_checkpoint=True,
)
CLOSE_UP = Job(
    "map_close_up", "close_ups:map_close_up", ("{out}/cluster_{number}.fits",), "cluster_{number}",
    ANALYSING, lambda run, number: [PLAN(), WINDOWS()],
)
PLACE = Job(
    "place_tile", "merge:place_tile", ("{work}/placed/{tile}/",), "placed/{tile}", ANALYSING,
    lambda run, tile: [PLAN(), LARGE_SCALES(), *batches_of(run, tile)],
    frees=("maps/{tile}_*.npz",), is_scratch=True,
)
MERGE = Job(
    "merge_map", "merge:merge_map", ("{out}/{map}.fits", "{work}/shown/{map}.npz"), "{map}",
    ANALYSING, lambda run, map: placed(run), frees=("placed/*/{map}.npz",),
)
GATHER = Job(
    "gather_tiles", "merge:gather_tiles", ("{out}/tiles/",), "tiles",
    ("tiles",), placed, size="small", is_guarded=True,
)
STACK = Job(
    "stack_clusters", "judge:stack_clusters", ("{out}/stack.csv", "{out}/stack.png"), "stack",
    ("tiles", "clusters"), _mapped, shares=("theory",),
)
LEAKAGE = Job(
    "psf_leakage", "merge:write_psf_leakage", ("{out}/psf_leakage.fits",), "psf_leakage",
    ("tiles",), lambda run: [PLAN()],
)
FINISH = Job(
    "finish_analysis", "finish:finish",
    (
        "{out}/clusters.csv", "{out}/shear.fits", "{out}/checks.json", "{out}/null_tests.csv",
        "{out}/report.html",
    ),
    "finish", ANALYSING, lambda run: [*_mapped(run), *products(run)],
    frees_first=("reading/*.galaxies",), caption="The clusters.",
)
OVERLAY = Job(
    "overlay", "finish:draw_overlay", ("{out}/overlay.png", "{out}/overlay.pdf"), "overlay",
    ("plot", "close_ups"), lambda run: [PLAN(), MERGE(map="map"), *close_ups(run), FINISH()],
    size="small",
    caption="The mass, as contours over the image. Circles mark the clusters.",
)
EXPORT = Job(
    "export_release", "finish:export_job", ("{out}/release/",), "release", ("release",),
    lambda run: [FINISH(), *products(run)], is_scratch=True, is_guarded=True,
)
SHEAR = Job(
    "bin_survey", "binned:write_shear", ("{out}/shear.fits",), "bin", READING,
    size="binning", goes_first=True,
)
ONE_BIN = Job(
    "redshift_bin", "binned:write_bin", ("{out}/z{number}/shear.fits",), "z{number}/bin", (),
    lambda run, number: [SHEAR()], size="binning", goes_first=True,
)
BIN_COUNT = Job(
    "count_bins", "binned:count_bins", ("{out}/bins.txt",), "bins", (), lambda run: [SHEAR()],
    size="small", is_checkpoint=True,
)
B_MODE = Job(
    "check_survey", "map:write_b_mode_test", ("{out}/{folder}b_mode.npz",), "{folder}b_mode",
    ("test",), lambda run, folder: [SHEAR()], size="testing", goes_first=True,
)
MAP_BATCH = Job(
    "solve_batch", "map:solve_batch", ("{out}/{folder}batches/{method}-whole-{batch}.npz",),
    "{folder}{method}-whole-{batch}", _ONE_METHOD,
    lambda run, method, folder, batch: [shear_in(folder)], size="solving", runs_the_method=True,
)
JOINT_BATCH = Job(
    "solve_bins_together", "map:solve_joint_batch", ("{out}/batches/{method}-bins-{batch}.npz",),
    "{method}-bins-{batch}", _ONE_METHOD, lambda run, method, batch: [SHEAR()],
    size="solving", runs_the_method=True,
)
MAP = Job(
    "map_survey", "map:write_method_map", ("{out}/{folder}{method}.fits",), "{folder}{method}",
    _ONE_METHOD,
    lambda run, method, folder: [
        shear_in(folder), B_MODE(folder=folder), *solves(run, method, folder)
    ],
    size="solving", runs_the_method=True,
)
PICTURE = Job(
    "survey_products", "picture:draw_and_list_peaks",
    tuple(f"{{out}}/{{folder}}{{method}}{end}" for end in (".png", ".pdf", "_peaks.csv")),
    "{folder}{method}_products", ("plot", "peaks"),
    lambda run, method, folder: [MAP(method=method, folder=folder)], size="one_map",
    caption="The E and B maps on one colour scale, and any error maps.",
)
POWER = Job(
    "measure_band_powers", "power:write_band_powers", ("{out}/power.png", "{out}/power.fits"),
    "power", (*_IN_PARTS, "power"), caption="The E and B band powers, against the theory.",
)
LISTING = Job(
    "plan_statistics", "statistics:plan_statistics", ("{work}/plan/",), "statistics/plan",
    (*MAPPING, "statistics"), is_checkpoint=True, runs_the_method=True,
)
SIMULATIONS = Job(
    "statistics_batch", "statistics:measure_batch", ("{work}/{batch}.npy",), "statistics/{batch}",
    (*MAPPING, "statistics"), lambda run, batch: [LISTING()],
    size="simulations", shares=("theory",), runs_the_method=True,
)
STATISTICS = Job(
    "finish_statistics", "statistics:finish_statistics",
    ("{out}/statistics.npz", "{out}/statistics.html"), "statistics/finish",
    (*MAPPING, "statistics"), lambda run: [LISTING(), *simulation_batches(run)],
)
DESIGN = Job(
    "design_suite", "simulate:design_suite", ("{work}/design.json",), "suite/design",
    (*READING, "suite"), is_checkpoint=True, is_scratch=True,
)
SKIES = Job(
    "simulate_batch", "simulate:simulate_batch", ("{out}/skies_{batch}/",), "suite/{batch}",
    ("suite",), lambda run, batch: [DESIGN()], size="simulations",
    is_scratch=True, is_guarded=True,
)
SUITE = Job(
    "finish_suite", "simulate:finish_suite", ("{out}/suite.json", "{out}/parameters.csv"),
    "suite/finish", ("suite",),
    lambda run: [DESIGN(), *(SKIES(batch=n) for n in range(run.decided(DESIGN())["batches"]))],
    size="small", is_scratch=True,
)
INFER = Job(
    "infer", "infer:infer_job",
    tuple(
        f"{{out}}/inference/{name}" for name in (
            "summary.csv", "chain.txt", "chain.paramnames", "chain.ranges", "checks.json",
            "settings.json", "inference.html",
        )
    ),
    "inference", ("inference",), lambda run: [STATISTICS()], caption="The posterior.",
    is_guarded=True,
)
# fmt: on

COMMANDS = {
    "analyse": (
        *(SCAN, TALLY, BIN, PLAN, TRACERS, TILE, LARGE_SCALES, WINDOWS, CLOSE_UP),
        *(PLACE, MERGE, GATHER, STACK, LEAKAGE, FINISH, OVERLAY, EXPORT),
    ),
    "reconstruct": (SHEAR, ONE_BIN, BIN_COUNT, B_MODE, MAP_BATCH, JOINT_BATCH, MAP, PICTURE),
    "power": (POWER,),
    "simulate": (DESIGN, SKIES, SUITE),
    "statistics": (LISTING, SIMULATIONS, STATISTICS, INFER),
}
"""The jobs that the workflow has rules for, by the command whose request they take."""
