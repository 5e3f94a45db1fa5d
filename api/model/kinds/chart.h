/* What the adapters of t-SNE and UMAP share: their common options, and a chart's stored form. */
#ifndef API_MODEL_KINDS_CHART_H
#define API_MODEL_KINDS_CHART_H

#include "api/model/kinds/maps.h"
#include "core/embed/chart.h"

/* For a kind's own `init` option, in the order of lt_chart_start. */
#define CHART_STARTS "spectral|pca|random"

enum {
    CHART_MAX_ITERATIONS = 1000000
};

/* `metric`. */
extern const option chart_options[];

/* From `n_components`, `init`, `metric` and `seed`. */
lt_chart_options chart_read_options(const model_call *call);

/* Makes a fit the call's state and matrix, and emits `neighbor_recall`. */
void chart_keep(model_call *call, const lt_chart_fit *fit);

/* A transform's input, and the room for its answer. */
typedef struct {
    lt_chart chart;
    lt_matrix features;
    double *embedding;
} chart_query;

bool chart_query_open(model_call *call, size_t most_dims, chart_query *query);

/* A stored number that lies from `least` to `most`. */
bool chart_load_number(model_call *call, const char *name, double least, double most,
                       double *value);

#endif
