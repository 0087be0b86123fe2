/* `real` holds one draw or, with SIMD defined, as many as the widest register does. */

#ifdef SIMD

#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX__)
#define LANES 4
#else
#define LANES 2
#endif
typedef double real __attribute__((vector_size(8 * LANES)));
typedef long long mask __attribute__((vector_size(8 * LANES)));
#define LANE(value, lane) (value)[lane]
#define CHOOSE(test, a, b) ((real)(((test) & (mask)(a)) | (~(test) & (mask)(b))))

#else

#define LANES 1
typedef double real;
#define LANE(value, lane) (value)
#define CHOOSE(test, a, b) ((test) ? (a) : (b))

#endif

#define INLINE static inline __attribute__((always_inline))
/* Unrolled, so that small arrays live in registers and the mixing scenario folds away. */
#define EACH(index, count) _Pragma("GCC unroll 32") for (int index = 0; index < (count); index++)

static const real ZERO = {0};

INLINE real minimum(real a, real b) { return CHOOSE(a < b, a, b); }
INLINE real maximum(real a, real b) { return CHOOSE(a > b, a, b); }
