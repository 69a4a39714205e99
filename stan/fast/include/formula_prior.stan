target += joint_formula_prior(term_effect, term_sd, term_of, term_scale)
          + formula_log_det(term_sd, term_of, dense_size, dense_information, level_precision);
