// Three zones with the default links, normal margins and a Gaussian vine.
// x is flat as in demcmc; the places count from 1, and 0 is no link.
// z is whitened by the posterior's covariance, which does the work of a dense mass matrix.
functions {
  vector natural(vector v, vector softness) {
    vector[rows(v)] x = v;
    for (i in 1:rows(v)) if (softness[i] > 0) x[i] = softness[i] * log1p_exp(v[i]);
    return x;
  }

  matrix links(vector x, array[,] int places) {
    matrix[3, 3] m;
    for (i in 1:3) for (j in 1:3) m[i, j] = places[i, j] ? x[places[i, j]] : 0;
    return m;
  }
}
data {
  int T, d;
  matrix[3, T] r;
  array[3] int k, copula;
  array[4, 3, 3] int places;  // A, A_same, B, G
  vector[d] least, most, softness, centre;
  matrix[d, d] root;
}
transformed data {
  matrix[3, 3] I = identity_matrix(3);
  vector[3] before = square(r) * rep_vector(1.0 / T, T);
  matrix[7, T] shocks = append_row(
    append_row(rep_row_vector(1, T), square(r)), append_col(before, square(r[:, 1:(T - 1)])));
}
parameters {
  vector[d] z;
}
model {
  vector[d] v = centre + root * z;
  vector[d] x = natural(v, softness);
  for (i in 1:d) if (softness[i] > 0) target += log_inv_logit(v[i]);
  matrix[3, 3] A = links(x, places[1]), same = links(x, places[2]), B = links(x, places[3]), G = links(x, places[4]);
  matrix[3, 3] M = I - A - same - B - G;
  real least_minor = min([M[1, 1], determinant(M[1:2, 1:2]), determinant(M)]);
  if (min(x - least) <= 0 || min(most - x) <= 0 || least_minor <= 0 || min(M \ x[k]) <= 0) reject("inadmissible");

  matrix[3, T] h = append_col(append_col(x[k], B), G) * shocks;
  real h1 = before[1], h2 = before[2], h3 = before[3];
  for (t in 1:T) {
    h1 = fma(A[1, 1], h1, fma(A[1, 3], h3, h[1, t]));
    h2 = fma(A[2, 2], h2, fma(same[2, 1], h1, h[2, t]));
    h3 = fma(A[3, 3], h3, fma(same[3, 2], h2, h[3, t]));
    h[1, t] = h1;
    h[2, t] = h2;
    h[3, t] = h3;
  }
  matrix[3, T] eta = r .* inv_sqrt(h);
  target += -0.5 * sum(log(h[1] .* h[2] .* h[3]));
  real a = x[copula[1]], b = x[copula[2]];
  real c = a * b + x[copula[3]] * sqrt((1 - a * a) * (1 - b * b));
  matrix[3, 3] R = [[1, a, c], [a, 1, b], [c, b, 1]];
  target += -0.5 * (trace(R \ tcrossprod(eta)) + T * log_determinant(R) + 3 * T * log(2 * pi()));
}
