"""The files of XRAYL, CRYSIZ and MWP-fit."""
