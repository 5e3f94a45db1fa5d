/* The routes about the daemon itself. */
#include <cblas.h>

#include "api/api.h"
#include "api/filter/kind.h"
#include "api/model/kind.h"
#include "api/routes.h"

bool service_health(request *request)
{
    buffer_add_text(&request->response.body, "{\"status\":\"ok\"}");
    return true;
}

bool service_ready(request *request)
{
    if (!store_is_ready(request->store)) {
        return scope_check_store(&request->scope, STORE_UNAVAILABLE);
    }
    return service_health(request);
}

static void emit_kinds(buffer *out)
{
    emit_object(out, "kinds");
    emit_list(out, "filters");
    for (size_t i = 0; filter_kind_at(i); i++) {
        emit_text(out, NULL, filter_kind_at(i)->name);
    }
    emit_list_end(out);
    emit_list(out, "models");
    for (size_t i = 0; model_kind_at(i); i++) {
        emit_text(out, NULL, model_kind_at(i)->name);
    }
    emit_list_end(out);
    emit_object_end(out);
}

bool service_describe(request *request)
{
    const engine_config *config = &request->engine->config;
    buffer *out = &request->response.body;
    emit_object(out, NULL);
    emit_text(out, "name", "latentd");
    emit_text(out, "version", LATENTD_VERSION);
    emit_text(out, "store", store_statistics(request->store).engine);
    emit_text(out, "blas_kernel", openblas_get_corename());
    emit_count(out, "threads", config->threads);
    emit_kinds(out);
    emit_object(out, "limits");
    for (size_t i = 0; i < LIMIT_COUNT; i++) {
        emit_count(out, limit_specs[i].name, config->limits.of[i]);
    }
    emit_number(out, "idempotency_seconds", config->store.receipt_seconds);
    emit_object_end(out);
    emit_object_end(out);
    return true;
}

bool service_backup(request *request)
{
    response *response = &request->response;
    int file = -1;
    if (!scope_check_store(&request->scope,
                           store_backup(request->store, &file, &response->file_size))) {
        return false;
    }
    response->file = file;
    response->type = "application/vnd.sqlite3";
    response->header = "Content-Disposition";
    response->header_value = "attachment; filename=\"latentd.db\"";
    return true;
}
