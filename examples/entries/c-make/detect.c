/* SPDX-License-Identifier: MIT
 *
 * Find arousals by the line length of one EEG lead, which grows as the EEG quickens.
 * Reads a 2018 NAME.mat on standard input and writes a probability for each sample.
 */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

enum { RATE = 200, SIGNALS = 13, LEAD = 2, LAG = 4, BEFORE = 8, AFTER = 17 };

static int fail(const char *reason) {
    fprintf(stderr, "detect: %s\n", reason);
    return EXIT_FAILURE;
}

static double mean(const double *values, int first, int end) {
    double sum = 0;
    for (int i = first; i < end; i++)
        sum += values[i];
    return sum / (end - first);
}

int main(void) {
    struct { int32_t type, rows, columns, imaginary, name_length; char name[4]; } header;
    if (fread(&header, sizeof header, 1, stdin) != 1 || header.rows != SIGNALS || header.columns < 1)
        return fail("the input is not a MAT v4 matrix of 13 signals");

    int samples = header.columns, seconds = (samples - 1) / RATE + 1;
    double *length = calloc(seconds, sizeof *length);
    if (!length)
        return fail("out of memory");

    /* A difference across LAG samples favours 25 Hz, where one across a single sample favours noise. */
    int16_t frame[SIGNALS], earlier[LAG] = {0};
    for (int i = 0; i < samples; i++) {
        if (fread(frame, sizeof frame, 1, stdin) != 1)
            return fail("the input ends early");
        length[i / RATE] += abs(frame[LEAD] - earlier[i % LAG]);
        earlier[i % LAG] = frame[LEAD];
    }

    double usual = 1 + mean(length, 0, seconds);
    for (int second = 0; second < seconds; second++) {
        int first = second > BEFORE ? second - BEFORE : 0;
        int end = second + AFTER < seconds ? second + AFTER : seconds;
        char line[16];
        snprintf(line, sizeof line, "%.3f\n", 1 / (1 + exp(10 - 8 * mean(length, first, end) / usual)));
        for (int i = second * RATE; i < samples && i < (second + 1) * RATE; i++)
            fputs(line, stdout);
    }
    free(length);
    return fflush(stdout) ? fail("the output could not be written") : EXIT_SUCCESS;
}
