vector[C] off_ridge; // log sigma, less its likeliest value given u and v
vector<lower=u_bounds[1], upper=u_bounds[2]>[C] u; // log d0
vector<lower=v_bounds[1], upper=v_bounds[2]>[C] v; // log(tau^2 / sigma^2)
