/* Counts the Gaussians that a Kaldi program computes. Load it with LD_PRELOAD.
 *
 * Kaldi scores a mixture with two matrix-vector products, each with a row for every Gaussian. The second,
 * inverse variances times squared features, is scaled by -0.5. At exit the total of its rows, and of its
 * elements, is appended to the file that GAUSSIAN_COUNTS names. The programs have one thread.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>

enum { NOT_TRANSPOSED = 111 };

typedef void Sgemv(int, int, int, int, float, const float *, int, const float *, int, float, float *, int);

static long long gaussians, components;

void cblas_sgemv(int order, int transposed, int rows, int columns, float alpha, const float *a, int a_stride,
                 const float *x, int x_stride, float beta, float *y, int y_stride) {
    static Sgemv *sgemv;
    if (!sgemv)
        sgemv = (Sgemv *)dlsym(RTLD_NEXT, "cblas_sgemv");
    if (alpha == -0.5f && transposed == NOT_TRANSPOSED) {
        gaussians += rows;
        components += (long long)rows * columns;
    }
    sgemv(order, transposed, rows, columns, alpha, a, a_stride, x, x_stride, beta, y, y_stride);
}

__attribute__((destructor)) static void write_counts(void) {
    const char *path = getenv("GAUSSIAN_COUNTS");
    if (!gaussians || !path)
        return;
    FILE *file = fopen(path, "a");
    if (!file || fprintf(file, "%lld %lld\n", gaussians, components) < 0 || fclose(file)) {
        perror(path);
        _Exit(EXIT_FAILURE);
    }
}
