"""Laws beyond ``u_t + f(u)_x = 0``: hidden fields, mixed forms, media and obstacles."""
