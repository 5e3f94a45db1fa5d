/* The items that most kinds keep in a model's state: matrices of doubles and lists of names. */
#include "api/model/kind.h"

void model_put_matrix(model_call *call, const char *name, const double *values, size_t rows,
                      size_t cols)
{
    record_put(call->scope, &call->state, name, RECORD_DOUBLES, values, rows, cols);
}

bool model_load_matrix(model_call *call, const char *name, size_t rows, size_t cols,
                       lt_matrix *matrix)
{
    const record_item *item =
        record_need(call->scope, &call->model->state, name, RECORD_DOUBLES, rows, cols);
    if (!item) {
        return false;
    }
    if (item->rows == 0 || item->cols == 0) {
        return record_damaged(call->scope, name);
    }
    *matrix = (lt_matrix){item->doubles, item->rows, item->cols};
    return true;
}

const record_item *model_load_texts(model_call *call, const char *name, size_t count)
{
    const record_item *item =
        record_need(call->scope, &call->model->state, name, RECORD_TEXTS, 1, count);
    if (!item) {
        return NULL;
    }
    bool whole = item->cols > 0;
    for (size_t i = 0; i < item->cols; i++) {
        whole = whole && item->texts[i];
    }
    return whole || record_damaged(call->scope, name) ? item : NULL;
}
