"""The path of a survey from its files to its report: the request, the plan, tiles and jobs."""
