"""The solvers, each behind `Backend`. No other part of lmikit imports one."""
