"""Where a map lives. `base.Geometry` lists the operations that every method is written against."""
