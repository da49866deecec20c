"""Reproduce the tables and figures of Feng and Leng, *Modelling Directed Networks with Reciprocity*."""
