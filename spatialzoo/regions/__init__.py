"""Aggregation error, and the search for regions (Bradley, Wikle and Holan 2017)."""
