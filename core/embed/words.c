/* The C library knows Unicode's letters and cases, but only under a UTF-8 locale. One is set for
 * the calling thread alone, and for the length of the call. */
#include "core/embed/words.h"

#include <limits.h>
#include <locale.h>
#include <pthread.h>
#include <string.h>
#include <wchar.h>
#include <wctype.h>

enum {
    MIN_CHARACTERS = 2,
    FIRST_NON_ASCII = 0x80,
    FIRST_ACCENT = 0x300, /* the combining diacritical marks */
    LAST_ACCENT = 0x36f,
};

/* Articles, pronouns, prepositions, conjunctions, auxiliaries, the commonest adverbs, and what is
 * left of contractions when the apostrophe cuts them. */
const char *const lt_english_stop_words =
    "about above across after again against all almost along already also although always am among "
    "an and another any anyone anything are aren around as at be because been before behind being "
    "below beside between beyond both but by can cannot could couldn did didn do does doesn doing "
    "don done down during each either else enough even ever every everyone everything few for from "
    "further had hadn has hasn have haven having he her here hers herself him himself his how "
    "however if in indeed into is isn it its itself just least less ll many may me might more most "
    "much must my myself neither never no nobody none nor not nothing now of off often on once "
    "only onto or other others otherwise our ours ourselves out over own per perhaps quite rather "
    "re same several shall she should shouldn since so some someone something sometimes still such "
    "than that the their theirs them themselves then there therefore these they this those though "
    "through throughout thus to too toward towards under unless until up upon us ve very via was "
    "wasn we were weren what whatever when whenever where whereas wherever whether which while who "
    "whoever whom whose why will with within without would wouldn yet you your yours yourself "
    "yourselves";

/* Reads one character and moves past it. */
static wint_t take_character(const char **text)
{
    wchar_t character = (unsigned char)**text;
    size_t length = 1;
    if (character >= FIRST_NON_ASCII) {
        mbstate_t state = {0};
        length = mbrtowc(&character, *text, strnlen(*text, MB_LEN_MAX), &state);
    }
    *text += length <= MB_LEN_MAX ? length : 1;
    return length <= MB_LEN_MAX ? (wint_t)character : L' ';
}

static bool is_in_words(wint_t character)
{
    return iswalnum(character) || character == L'_' ||
           (character >= FIRST_ACCENT && character <= LAST_ACCENT);
}

static size_t put_character(wint_t character, char *bytes)
{
    if (character < FIRST_NON_ASCII) {
        *bytes = (char)character;
        return 1;
    }
    mbstate_t state = {0};
    size_t length = wcrtomb(bytes, (wchar_t)character, &state);
    return length <= MB_LEN_MAX ? length : 0;
}

/* Reads up to and past the next separator. Returns how many characters came before it. */
static size_t take_word(const char **text, char word[LT_WORD_SIZE])
{
    size_t characters = 0;
    size_t size = 0;
    for (; **text; characters++) {
        wint_t character = take_character(text);
        if (!is_in_words(character)) {
            break;
        }
        if (size + MB_LEN_MAX < LT_WORD_SIZE) {
            size += put_character(towlower(character), word + size);
        }
    }
    word[size] = '\0';
    return characters;
}

static lt_status visit_all(const lt_task *task, const char *const *documents, size_t count,
                           lt_word_visitor *visit, void *user)
{
    char word[LT_WORD_SIZE];
    for (size_t i = 0; i < count; i++) {
        for (const char *text = documents[i]; text && *text;) {
            if (take_word(&text, word) >= MIN_CHARACTERS) {
                LT_TRY(lt_cancelled(task) ? LT_CANCELLED : visit(user, i, word));
            }
        }
    }
    return LT_OK;
}

/* Loaded once and never changed, since loading reads files under a lock of the C library's. */
static locale_t unicode;

static void load_unicode(void)
{
    unicode = newlocale(LC_CTYPE_MASK, "C.UTF-8", (locale_t)0);
}

lt_status lt_words_visit(lt_task *task, const char *const *documents, size_t count,
                         lt_word_visitor *visit, void *user)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, load_unicode);
    if (!unicode) {
        return lt_fail(task, LT_INVALID, NULL,
                       "reading documents needs the C.UTF-8 locale, which this system lacks");
    }
    locale_t before = uselocale(unicode);
    lt_status status = visit_all(task, documents, count, visit, user);
    uselocale(before);
    return status;
}
