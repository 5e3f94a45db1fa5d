/* The generator is xoshiro256++ (Blackman and Vigna, 2021), seeded through SplitMix64.
 * Stored filters replay these sequences, so no change may alter what a seed gives. */
#include "core/numeric/random.h"

#include <math.h>
#include <stdbool.h>

#define GOLDEN_GAMMA 0x9e3779b97f4a7c15U

enum {
    LAYERS = 256
};

/* The ziggurat of Marsaglia and Tsang (2000) covers f(x) = exp(-x²/2) with layers of one area v.
 * Layer i is WIDTH[i] wide and spans heights f(WIDTH[i]) to f(WIDTH[i + 1]), so that
 * f(WIDTH[i + 1]) = f(WIDTH[i]) + v / WIDTH[i]. Layer 0 includes the tail beyond WIDTH[1]. */
static const double WIDTH[LAYERS + 1] = {
    3.91075795952492, 3.65415288536101, 3.44927829856143, 3.32024473383983, 3.22457505204780,
    3.14788928951800, 3.08352613200214, 3.02783779176959, 2.97860327988184, 2.93436686720889,
    2.89412105361341, 2.85713873087322, 2.82287739682644, 2.79092117400193, 2.76094400527999,
    2.73268535904401, 2.70593365612306, 2.68051464328574, 2.65628303757674, 2.63311639363158,
    2.61091051848882, 2.58957598670829, 2.56903545268184, 2.54922155032478, 2.53007523215985,
    2.51154444162669, 2.49358304127105, 2.47614993967052, 2.45920837433470, 2.44272531820036,
    2.42667098493715, 2.41101841390112, 2.39574311978193, 2.38082279517208, 2.36623705671729,
    2.35196722737914, 2.33799614879653, 2.32430801887113, 2.31088825060137, 2.29772334890286,
    2.28480080272449, 2.27210899022838, 2.25963709517379, 2.24737503294739, 2.23531338492992,
    2.22344334009251, 2.21175664288416, 2.20024554661128, 2.18890277162636, 2.17772146774029,
    2.16669518035431, 2.15581781987674, 2.14508363404789, 2.13448718284602, 2.12402331568952,
    2.11368715068665, 2.10347405571488, 2.09337963113879, 2.08339969399830, 2.07353026351874,
    2.06376754781173, 2.05410793165065, 2.04454796521753, 2.03508435372962, 2.02571394786385,
    2.01643373490620, 2.00724083056053, 1.99813247135842, 1.98910600761744, 1.98015889690048,
    1.97128869793366, 1.96249306494436, 1.95376974238465, 1.94511656000868, 1.93653142827569,
    1.92801233405266, 1.91955733659319, 1.91116456377125, 1.90283220855043, 1.89455852567070,
    1.88634182853678, 1.87818048629299, 1.87007292107126, 1.86201760539967, 1.85401305976020,
    1.84605785028518, 1.83815058658280, 1.83028991968276, 1.82247454009388, 1.81470317596628,
    1.80697459135082, 1.79928758454972, 1.79164098655216, 1.78403365954944, 1.77646449552452,
    1.76893241491127, 1.76143636531891, 1.75397532031767, 1.74654827828172, 1.73915426128591,
    1.73179231405296, 1.72446150294804, 1.71716091501782, 1.70988965707130, 1.70264685479992,
    1.69543165193456, 1.68824320943719, 1.68108070472517, 1.67394333092612, 1.66683029616166,
    1.65974082285818, 1.65267414708306, 1.64562951790478, 1.63860619677555, 1.63160345693487,
    1.62462058283303, 1.61765686957301, 1.61071162236983, 1.60378415602609, 1.59687379442279,
    1.58997987002419, 1.58310172339603, 1.57623870273591, 1.56939016341512, 1.56255546753104,
    1.55573398346918, 1.54892508547417, 1.54212815322900, 1.53534257144151, 1.52856772943771,
    1.52180302076100, 1.51504784277671, 1.50830159628131, 1.50156368511546, 1.49483351578049,
    1.48811049705745, 1.48139403962819, 1.47468355569786, 1.46797845861808, 1.46127816251028,
    1.45458208188841, 1.44788963128058, 1.44120022484872, 1.43451327600589, 1.42782819703026,
    1.42114439867531, 1.41446128977547, 1.40777827684640, 1.40109476367925, 1.39441015092814,
    1.38772383568998, 1.38103521107585, 1.37434366577317, 1.36764858359748, 1.36094934303328,
    1.35424531676263, 1.34753587118059, 1.34082036589640, 1.33409815321936, 1.32736857762792,
    1.32063097522106, 1.31388467315022, 1.30712898903073, 1.30036323033084, 1.29358669373695,
    1.28679866449324, 1.27999841571382, 1.27318520766536, 1.26635828701823, 1.25951688606371,
    1.25266022189490, 1.24578749554863, 1.23889789110569, 1.23199057474614, 1.22506469375653,
    1.21811937548548, 1.21115372624370, 1.20416683014438, 1.19715774787944, 1.19012551542669,
    1.18306914268269, 1.17598761201545, 1.16887987673083, 1.16174485944561, 1.15458145035993,
    1.14738850542085, 1.14016484436815, 1.13290924865253, 1.12562045921553, 1.11829717411934,
    1.11093804601357, 1.10354167942464, 1.09610662785202, 1.08863139065398, 1.08111440970340,
    1.07355406579243, 1.06594867476212, 1.05829648333067, 1.05059566459093, 1.04284431314415,
    1.03504043983344, 1.02718196603564, 1.01926671746548, 1.01129241743999, 1.00325667954467,
    0.99515699963509, 0.98699074709906, 0.97875515529422, 0.97044731106422, 0.96206414322304,
    0.95360240988109, 0.94505868446816, 0.93642934028657, 0.92771053340200, 0.91889818364959,
    0.90998795349672, 0.90097522446122, 0.89185507073294, 0.88262222958516, 0.87327106808886,
    0.86379554555331, 0.85418917100816, 0.84444495490915, 0.83455535408638, 0.82451220875229,
    0.81430667013521, 0.80392911698997, 0.79336905884062, 0.78261502330723, 0.77165442422457,
    0.76047340643011, 0.74905666201781, 0.73738721143429, 0.72544614091000, 0.71321228519097,
    0.70066184110681, 0.68776789279579, 0.67449982283729, 0.66082257424442, 0.64669571489499,
    0.63207223638606, 0.61689699000775, 0.60110461775599, 0.58461676610638, 0.56733825705382,
    0.54915170232716, 0.52990972066156, 0.50942332960209, 0.48744396613923, 0.46363433679088,
    0.43751840220787, 0.40838913461199, 0.37512133287838, 0.33573751921442, 0.28617459179207,
    0.21524189598487, 0.00000000000000,
};

static uint64_t scramble(uint64_t word)
{
    word = (word ^ (word >> 30)) * 0xbf58476d1ce4e5b9U;
    word = (word ^ (word >> 27)) * 0x94d049bb133111ebU;
    return word ^ (word >> 31);
}

uint64_t lt_random_mix(uint64_t a, uint64_t b)
{
    return scramble(scramble(a + GOLDEN_GAMMA) + b * GOLDEN_GAMMA);
}

lt_random lt_random_stream(uint64_t seed, uint64_t stream)
{
    lt_random random;
    uint64_t counter = lt_random_mix(seed, stream);
    for (size_t i = 0; i < 4; i++) {
        counter += GOLDEN_GAMMA;
        random.state[i] = scramble(counter);
    }
    return random;
}

static inline uint64_t rotate_left(uint64_t word, int places)
{
    return (word << places) | (word >> (64 - places));
}

static inline uint64_t next_bits(lt_random *random)
{
    uint64_t *s = random->state;
    uint64_t result = rotate_left(s[0] + s[3], 23) + s[0];
    uint64_t shifted = s[1] << 17;
    s[2] ^= s[0];
    s[3] ^= s[1];
    s[1] ^= s[2];
    s[0] ^= s[3];
    s[2] ^= shifted;
    s[3] = rotate_left(s[3], 45);
    return result;
}

uint64_t lt_random_bits(lt_random *random)
{
    return next_bits(random);
}

double lt_random_uniform(lt_random *random)
{
    return (double)(next_bits(random) >> 11) * 0x1p-53;
}

/* The high word of bits × bound. No value is favoured by more than bound / 2⁶⁴. */
size_t lt_random_below(lt_random *random, size_t bound)
{
    return (size_t)(((__uint128_t)next_bits(random) * bound) >> 64);
}

/* A draw from the normal tail beyond WIDTH[1] (Marsaglia, 1964). */
static double draw_tail(lt_random *random)
{
    for (;;) {
        double excess = -log(1 - lt_random_uniform(random)) / WIDTH[1];
        double height = -log(1 - lt_random_uniform(random));
        if (2 * height > excess * excess) {
            return WIDTH[1] + excess;
        }
    }
}

/* Whether a point at x, at a random height in `layer`, lies under the curve. */
static bool under_curve(lt_random *random, size_t layer, double x)
{
    double bottom = exp(-0.5 * (WIDTH[layer] * WIDTH[layer] - x * x));
    double top = exp(-0.5 * (WIDTH[layer + 1] * WIDTH[layer + 1] - x * x));
    return bottom + lt_random_uniform(random) * (top - bottom) < 1;
}

/* Picks a layer with a word's low bits and a place across it with the high ones. Returns whether
 * the place is under the next layer up, and so under the curve, as 98.5% are. */
static inline bool draw_point(lt_random *random, size_t *layer, double *x)
{
    uint64_t bits = next_bits(random);
    *layer = bits % LAYERS;
    *x = (double)((int64_t)bits >> 11) * 0x1p-52 * WIDTH[*layer];
    return fabs(*x) < WIDTH[*layer + 1];
}

static double settle_edge(lt_random *random, size_t layer, double x)
{
    while (layer > 0) {
        if (under_curve(random, layer, x) || draw_point(random, &layer, &x)) {
            return x;
        }
    }
    return copysign(draw_tail(random), x);
}

double lt_random_normal(lt_random *random)
{
    size_t layer;
    double x;
    return draw_point(random, &layer, &x) ? x : settle_edge(random, layer, x);
}

void lt_random_normals(lt_random *random, double *values, size_t count)
{
    lt_random local = *random; /* its address never escapes, so it stays in registers */
    for (size_t i = 0; i < count; i++) {
        size_t layer;
        if (!draw_point(&local, &layer, &values[i])) {
            *random = local;
            values[i] = settle_edge(random, layer, values[i]);
            local = *random;
        }
    }
    *random = local;
}

size_t lt_random_choice(lt_random *random, const double *weights, size_t count)
{
    double total = 0;
    for (size_t i = 0; i < count; i++) {
        total += weights[i];
    }
    double remaining = lt_random_uniform(random) * total;
    size_t chosen = 0;
    for (size_t i = 0; i < count && remaining >= 0; i++) {
        if (weights[i] > 0) {
            chosen = i;
            remaining -= weights[i];
        }
    }
    return chosen;
}

void lt_random_permutation(lt_random *random, size_t *order, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        size_t other = lt_random_below(random, i + 1);
        order[i] = other < i ? order[other] : i;
        order[other] = i;
    }
}
