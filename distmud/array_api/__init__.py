"""`detect`: a receiver on arrays that the caller holds, with no emulation round it."""
