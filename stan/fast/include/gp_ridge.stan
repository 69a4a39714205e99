vector[C] free = off_ridge + each_series(chebyshev(u, u_bounds, ridge_terms[1]),
                                         chebyshev(v, v_bounds, ridge_terms[2]), ridge);
