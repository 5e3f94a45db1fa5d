#include "server/console.h"

#include "api/base/embedded.h"

extern const embedded_file console_files[];

static const char *type_of(const char *name)
{
    static const char *const types[][2] = {
        {".html", "text/html; charset=utf-8"},
        {".css", "text/css; charset=utf-8"},
        {".js", "text/javascript; charset=utf-8"},
    };
    for (size_t i = 0; i < LT_COUNT(types); i++) {
        if (strcmp(strrchr(name, '.'), types[i][0]) == 0) {
            return types[i][1];
        }
    }
    return "application/octet-stream";
}

bool console_answer(request *request)
{
    const char *name = request->name[0] ? request->name : "index.html";
    response *response = &request->response;
    for (const embedded_file *file = console_files; file->name; file++) {
        if (strcmp(file->name, name) == 0) {
            response->type = type_of(name);
            response->header = "Content-Security-Policy";
            response->header_value = "default-src 'self'; img-src 'self' data:; base-uri 'none'; "
                                     "form-action 'none'; frame-ancestors 'none'";
            buffer_add(&response->body, file->bytes.data, file->bytes.size);
            return true;
        }
    }
    return refuse(&request->scope, HTTP_NOT_FOUND, NULL, "the console has no file %s", name);
}
