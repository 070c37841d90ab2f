/* What translated kernels share with the scheduler in machine.c.
 *
 * In a checked kernel an address is virtual: an argument's number above bit 40, or a variable's
 * above bit 20. So an access that runs off its own array is a fault even where another lies next
 * to it. Other kernels use the addresses of the host.
 */
#include <math.h>
#include <stdint.h>
#include <string.h>

typedef uint8_t u8;   typedef int8_t s8;   typedef u8 b8;   typedef u8 pred;
typedef uint16_t u16; typedef int16_t s16; typedef u16 b16; typedef _Float16 f16;
typedef uint32_t u32; typedef int32_t s32; typedef u32 b32; typedef float f32;
typedef uint64_t u64; typedef int64_t s64; typedef u64 b64; typedef double f64;

enum Use { READ, WRITE, ATOMIC, ATOMIC_ADD };

typedef struct Machine {
    u32 tid[3], ntid[3], ctaid[3], nctaid[3], lane, warp, carry;
    char **params;
    u64 shared;
    u32 (*barrier)(int line, int vote, int all);
    u64 *(*exchange)(u32 lanes, u64 value);
    void *(*reach)(u64 address, u64 width, u64 count, int use, int line);
    void (*fence)(void), (*trap)(void);
} Machine;

#define INLINE static inline __attribute__((always_inline))
#define REINTERPRET(f, u) \
    INLINE f to_##f(u64 x) { u bits = x; f y; memcpy(&y, &bits, sizeof y); return y; } \
    INLINE u64 of_##f(f x) { u y; memcpy(&y, &x, sizeof y); return y; }
REINTERPRET(f16, u16) REINTERPRET(f32, u32) REINTERPRET(f64, u64)

INLINE f32 flush(f32 x) { return fabsf(x) < 0x1p-126f ? copysignf(0, x) : x; }
INLINE f32 round_down(f64 x) { f32 y = x; return y > x ? nextafterf(y, -INFINITY) : y; }
INLINE f32 round_up(f64 x) { f32 y = x; return y < x ? nextafterf(y, INFINITY) : y; }
INLINE f32 round_to_zero(f64 x) { return x < 0 ? round_up(x) : round_down(x); }
INLINE u64 low_bits(u64 n) { return n >= 64 ? ~0ULL : (1ULL << n) - 1; }

INLINE u32 permute_bytes(u32 a, u32 b, u32 selectors)
{
    u32 result = 0;
    for (int i = 0; i < 4; i++) {
        u32 selector = selectors >> 4 * i & 15;
        u8 byte = ((u64)b << 32 | a) >> 8 * (selector & 7);
        result |= (u32)(selector & 8 ? (byte & 128 ? 255 : 0) : byte) << 8 * i;
    }
    return result;
}

INLINE u64 reverse_bits(u64 a, int n)
{
    u64 result = 0;
    for (int i = 0; i < n; i++) result |= (a >> i & 1) << (n - 1 - i);
    return result;
}
