array[N] int least, most; // what each count can be; `most` is -1 if it has no limit
array[N] int trials; // `size_or_variance` as integers, or 0 if it is an exposure
