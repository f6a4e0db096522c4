"""The HiGHS solver, and the linear programs that several schemes share."""
