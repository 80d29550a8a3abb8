"""Assimilation of observation tables into gridded ensembles."""
