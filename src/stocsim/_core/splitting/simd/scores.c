#include "scores.h"

#include <math.h>

enum { WIDTH = 32 };   /* lanes that are held in registers while the terms go by */
#define FAR 1e15       /* beyond which a square would overflow a float */

static void add_scaled(double *restrict out, const double *x, int m, double centre,
                       double factor) {
    for (int i = 0; i < m; i++) out[i] += factor * (x[i] - centre);
}

static void add_multiquadrics(double *restrict out, double *const *z, int m, int axes,
                              const float *terms, int count) {
    for (int first = 0; first < m; first += WIDTH) {
        int lanes = m - first < WIDTH ? m - first : WIDTH;
        SS_ALIGNED float points[SS_MAX_AXES][WIDTH], sums[WIDTH] = {0}, squares[WIDTH];
        for (int j = 0; j < axes; j++) {
            for (int i = 0; i < lanes; i++) {
                double value = z[j][first + i] < FAR ? z[j][first + i] : FAR;
                points[j][i] = (float)(value > -FAR ? value : -FAR);
            }
            for (int i = lanes; i < WIDTH; i++) points[j][i] = 0;
        }
        for (const float *term = terms; term < terms + count * (axes + 2); term += axes + 2) {
            SS_LANE_LOOP for (int i = 0; i < WIDTH; i++) squares[i] = term[axes];
            for (int j = 0; j < axes; j++) {
                SS_LANE_LOOP for (int i = 0; i < WIDTH; i++) {
                    float gap = points[j][i] - term[j];
                    squares[i] += gap * gap;
                }
            }
            SS_LANE_LOOP for (int i = 0; i < WIDTH; i++)
                sums[i] += term[axes + 1] * sqrtf(squares[i]);
        }
        for (int i = 0; i < lanes; i++) out[first + i] += sums[i];
    }
}

const ss_scores_kernels SS_TABLE(scores) = {add_scaled, add_multiquadrics};
