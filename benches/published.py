"""The figures that the paper reports, to print beside ours.

Pranay Pherwani, Nicholas Hass and Anna K. Yanchenko, "Spatiotemporal Modeling and Forecasting at Scale with
Dynamic Generalized Linear Models", GeoAnomalies 2024, https://doi.org/10.1145/3681765.3698449.
"""

# By S2 level: the cells given a DLM, a DLMM, a Poisson DGLM and a DCMM.
FAMILIES = {10: (9, 30, 0, 64), 14: (7, 41, 1, 3889), 17: (0, 35, 1, 42002)}

# By S2 level and horizon: RMSE, MAE, ZAPE, and coverage at 80, 90 and 95%, as (mean, deviation) over cells.
ACCURACY = {
    (10, 1): ((65.62, 87.24), (36.17, 57.73), (63.53, 137.85), (92.40, 4.48), (94.87, 3.35), (96.04, 2.98)),
    (14, 1): ((9.18, 14.68), (3.81, 7.15), (22.87, 40.51), (94.37, 5.99), (95.87, 4.62), (96.62, 4.16)),
    (17, 1): ((1.10, 2.15), (0.37, 1.03), (8.49, 8.99), (97.32, 2.46), (98.38, 1.72), (98.97, 1.35)),
    (14, 4): ((11.20, 18.45), (4.76, 8.88), (23.02, 38.74), (73.22, 4.37), (74.39, 3.58), (75.04, 3.21)),
    (14, 24): ((9.06, 15.00), (3.68, 7.35), (20.79, 38.44), (73.26, 3.51), (74.17, 2.98), (74.72, 2.67)),
    (14, 96): ((9.35, 14.87), (3.91, 7.31), (23.27, 38.71), (69.46, 4.56), (70.91, 3.40), (71.49, 3.08)),
}

# By the largest shift of the daily season, in hours: RMSE, MAE and ZAPE at level 14, as above.
SHIFTED_MODEL = {
    0.5: ((9.26, 14.91), (3.86, 7.32), (23.23, 42.21)),
    1.0: ((9.38, 15.33), (3.94, 7.62), (23.39, 41.89)),
    2.0: ((9.74, 16.84), (4.08, 8.36), (23.19, 47.92)),
    3.0: ((9.93, 17.31), (4.15, 8.89), (22.48, 47.39)),
}
SHIFTED_NAIVE = {
    0.5: ((10.07, 15.79), (3.57, 6.00), (26.04, 29.80)),
    1.0: ((11.51, 18.92), (4.45, 8.10), (28.26, 34.39)),
    2.0: ((12.65, 21.24), (5.25, 9.89), (29.35, 39.00)),
    3.0: ((13.55, 22.99), (5.81, 11.34), (31.09, 54.95)),
}

# By S2 level: minutes to count and to model, on 48 cores.
MINUTES = {10: 34.01, 14: 82.94, 17: 543.41}

LARGEST_SERIES = 397_352
LARGEST_BINS = 672
LARGEST_TIME = "10 h on 384 cores"
