#include "core/numeric/task.h"

#include <stdarg.h>
#include <stdio.h>

void lt_describe(lt_task *task, const char *field, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(task->message, sizeof task->message, format, arguments);
    va_end(arguments);
    task->field = field;
}

const char *lt_explain(const lt_task *task, lt_status status)
{
    static const char *const general[] = {
        [LT_OK] = "no failure",
        [LT_INVALID] = "the input cannot be used",
        [LT_NUMERIC] = "the arithmetic overflowed, or a matrix was singular; check the scales",
        [LT_NO_MEMORY] = "there is not enough memory",
        [LT_CANCELLED] = "the work was cancelled",
    };
    return task->message[0] ? task->message : general[status];
}

void lt_warn(lt_task *task, const char *format, ...)
{
    if (!task->on_warning) {
        return;
    }
    char text[LT_MESSAGE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    task->on_warning(task->user, text);
}

lt_status lt_progress(lt_task *task, const char *stage, double fraction)
{
    if (task->on_progress) {
        task->on_progress(task->user, stage, fraction);
    }
    return lt_cancelled(task) ? LT_CANCELLED : LT_OK;
}

bool lt_cancelled(const lt_task *task)
{
    return task->cancel && atomic_load_explicit(task->cancel, memory_order_relaxed);
}
