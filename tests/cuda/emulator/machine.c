/* Run a grid: one block at a time, with a fibre for each thread that yields at each barrier. */
#include <setjmp.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "machine.h"

enum { THREADS = 1024, STACK = 1 << 16, SHARED_BYTES = 1 << 18, ARGUMENTS = 64, REGIONS = 128 };
enum { MANY = -1, MOST_POLLS = 1 << 20 };
enum Fault { NONE, OUT_OF_BOUNDS, WRONG_WIDTH, RACE, UNWRITTEN, DIVERGENT, UNFENCED, STUCK, TRAP };
enum Space { GLOBAL, SHARED, LOCAL };
enum State { RUNNING, AT_BARRIER, IN_EXCHANGE, ENDED };

/* The last use of a word. A phase is the time between two barriers; 0 is before the launch. */
typedef struct { u32 written, read, block; s16 writer, reader; } Shadow;
typedef struct { char *base; u64 size, width, space; Shadow *shadows; } Region;
typedef struct { void *stack; u64 offered; u32 state, lanes, line, fenced_in, acquired; } Thread;

static Machine machine;
static void (*kernel)(Machine *), *scheduler;
static Region *regions;
static Thread threads[THREADS];
static u64 exchanged[THREADS];
static u32 indices[THREADS][3];
static char *stacks;
static jmp_buf escape;
static int size, current, alive, arrived, votes, last_votes, last_arrived, fault_line, polls;
static u32 block, phase, first_phase;

/* A block's writes up to `fenced` have been fenced by all its threads. An atomic operation then
 * releases them, and a thread of another block acquires them by a fence after its own. */
static u32 *released, fenced, fences, has_signalled;

void switch_stacks(void **from, void *to);
__asm__(".text\nswitch_stacks: push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15;"
        "mov %rsp, (%rdi); mov %rsi, %rsp;"
        "pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp; ret\n");

static __attribute__((noreturn)) void fail(int fault, int line)
{
    fault_line = line;
    _longjmp(escape, fault);
}

static void trap(void) { fail(TRAP, 1); }

static void fence(void)
{
    fences += threads[current].fenced_in != phase;
    threads[current].fenced_in = phase, threads[current].acquired = has_signalled;
}

static void check_shared(Shadow *word, int use, int line)
{
    if (word->written == phase && word->writer != current) fail(RACE, line);
    int others_read = word->read == phase && word->reader != current;
    if (use == READ) {
        if (word->written < first_phase) fail(UNWRITTEN, line);
        word->read = phase, word->reader = others_read ? MANY : current;
    } else {
        if (others_read) fail(RACE, line);
        word->written = phase, word->writer = current;
    }
}

static void check_global(Shadow *word, int use, int line)
{
    if (word->written == phase && word->writer != current) fail(RACE, line);
    if (word->written && word->block != block)
        if (released[word->block] < word->written || !threads[current].acquired)
            fail(UNFENCED, line);
    if (use != WRITE) return;
    word->written = phase, word->writer = current, word->block = block;
    if (threads[current].fenced_in == phase) threads[current].fenced_in = 0, fences--;
}

static void signal_blocks(int use, int line)
{
    if (++polls > MOST_POLLS) fail(STUCK, line);
    released[block] = fenced, has_signalled = 1;
    /* It is by an addition that a block learns of others. */
    if (use == ATOMIC_ADD) for (int t = 0; t < size; t++) threads[t].acquired = 0;
}

static void *reach(u64 address, u64 width, u64 count, int use, int line)
{
    u64 number = address >> 40 ? address >> 40 : ARGUMENTS + (address >> 20);
    u64 offset = address & low_bits(address >> 40 ? 40 : 20), bytes = width * count;
    Region *region = &regions[number % REGIONS];
    if (number >= REGIONS || offset + bytes > region->size) fail(OUT_OF_BOUNDS, line);
    if (offset & (bytes - 1)) fail(WRONG_WIDTH, line);
    if (region->space == LOCAL) return region->base + current * region->size + offset;
    if (region->space == GLOBAL && width != region->width) fail(WRONG_WIDTH, line);
    if (use >= ATOMIC) signal_blocks(use, line);
    if (!region->shadows && (use == WRITE || region->space == SHARED))
        region->shadows = calloc(region->size / region->width + 1, sizeof(Shadow));
    if (region->shadows) {
        int shift = __builtin_ctzll(region->width);
        for (u64 at = offset; at < offset + bytes; at += region->width) {
            Shadow *word = &region->shadows[at >> shift];
            if (region->space == SHARED) check_shared(word, use, line);
            else check_global(word, use, line);
        }
    }
    return region->base + offset;
}

static void begin_phase(void)
{
    if (fences == size) fenced = phase;
    phase++, fences = polls = 0;
}

static void open_barrier(void)
{
    if (!arrived || arrived < alive) return;
    for (int t = 0, line = 0; t < size; t++) {
        if (threads[t].state != AT_BARRIER) continue;
        line = line ? line : threads[t].line;
        if (regions && (alive < size || threads[t].line != line)) fail(DIVERGENT, line);
        threads[t].state = RUNNING;
    }
    last_votes = votes, last_arrived = arrived, votes = arrived = 0;
    begin_phase();
}

static u32 barrier(int line, int vote, int all)
{
    Thread *self = &threads[current];
    self->state = AT_BARRIER, self->line = line, arrived++, votes += vote != 0;
    switch_stacks(&self->stack, scheduler);
    return all ? last_votes == last_arrived : last_votes;
}

static void finish_exchange(int first, u32 lanes)
{
    for (int t = first; t < first + 32 && t < size; t++) {
        Thread *other = &threads[t];
        int is_in = other->state == IN_EXCHANGE && other->lanes == lanes;
        if (lanes >> (t - first) & 1 && other->state != ENDED && !is_in) return;
    }
    for (int t = first; t < first + 32; t++) {
        if (!(lanes >> (t - first) & 1)) continue;
        int is_in = t < size && threads[t].state == IN_EXCHANGE;
        exchanged[t] = is_in ? threads[t].offered : 0;
        if (is_in) threads[t].state = RUNNING;
    }
}

static u64 *exchange(u32 lanes, u64 value)
{
    Thread *self = &threads[current];
    self->state = IN_EXCHANGE, self->lanes = lanes, self->offered = value;
    switch_stacks(&self->stack, scheduler);
    return exchanged + current / 32 * 32;
}

static void fibre(void)
{
    kernel(&machine);
    threads[current].state = ENDED, alive--;
    switch_stacks(&threads[current].stack, scheduler);
}

static void place(u32 *index, const u32 *shape, u64 number)
{
    index[0] = number % shape[0];
    index[1] = number / shape[0] % shape[1];
    index[2] = number / shape[0] / shape[1];
}

static void enter(int t)
{
    memcpy(machine.tid, indices[t], sizeof machine.tid);
    current = t, machine.lane = t % 32, machine.warp = t / 32;
}

static void run_block(int in_fibres)
{
    begin_phase();
    first_phase = phase, alive = size, arrived = votes = fenced = has_signalled = 0;
    for (int t = 0; t < size; t++) {
        /* Staggered, since stacks a power of two apart would share their lines of the cache. */
        void **top = (void **)(stacks + (u64)(t + 1) * STACK - t % 32 * 64) - 8;
        threads[t] = (Thread){.stack = top};
        if (in_fibres) top[6] = fibre;
        else enter(t), kernel(&machine);
    }
    while (in_fibres && alive) {
        int ran = 0;
        for (int t = 0; t < size; t++)
            if (threads[t].state == RUNNING)
                ran = 1, enter(t), switch_stacks(&scheduler, threads[t].stack);
        if (!ran) fail(DIVERGENT, 1);
        for (int t = 0; t < size; t++)
            if (threads[t].state == IN_EXCHANGE) finish_exchange(t / 32 * 32, threads[t].lanes);
        open_barrier();
    }
}

static void *low_memory(u64 bytes) /* PTX keeps shared and local addresses in 32 bits */
{
    return mmap(0, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_32BIT, -1, 0);
}

/* Return a Fault, and its line of PTX in `line`. There are regions only for a checked kernel. */
int launch(void (*entry)(Machine *), const u32 *grid, const u32 *shape, char **params,
           Region *checked, int in_fibres, int backwards, int *line)
{
    if (!stacks) stacks = low_memory(THREADS * STACK), machine.shared = (u64)low_memory(SHARED_BYTES);
    u64 blocks = (u64)grid[0] * grid[1] * grid[2];
    kernel = entry, regions = checked, size = shape[0] * shape[1] * shape[2], phase = 0;
    machine.params = params, machine.barrier = barrier, machine.exchange = exchange;
    machine.reach = reach, machine.fence = fence, machine.trap = trap;
    memcpy(machine.nctaid, grid, sizeof machine.nctaid);
    memcpy(machine.ntid, shape, sizeof machine.ntid);
    for (int t = 0; t < size; t++) place(indices[t], shape, t);
    released = calloc(blocks, sizeof *released);
    int fault = _setjmp(escape);
    for (block = 0; !fault && block < blocks; block++) {
        place(machine.ctaid, grid, backwards ? blocks - 1 - block : block);
        run_block(in_fibres);
    }
    for (int r = 0; regions && r < REGIONS; r++) free(regions[r].shadows);
    free(released);
    *line = fault_line;
    return fault;
}
