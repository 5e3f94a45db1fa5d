/* Distribution functions, to about 1e-12. An argument outside the domain gives NaN. */
#ifndef LATENT_NUMERIC_SPECIAL_H
#define LATENT_NUMERIC_SPECIAL_H

#define LT_PI 3.14159265358979323846
#define LT_LOG_2PI 1.83787706640934548356

double lt_normal_cdf(double x);
double lt_normal_quantile(double probability);

/* log Γ(x) for x > 0. Unlike lgamma it writes no global. */
double lt_log_gamma(double x);

/* P(X > x) for X chi-square with `degrees` of freedom. */
double lt_chi_square_tail(double x, double degrees);
double lt_chi_square_quantile(double probability, double degrees);

#endif
