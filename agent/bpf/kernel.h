// What the programs use of the kernel, so that they build without its headers. For x86-64.
#pragma once

typedef unsigned char u8;
typedef unsigned int u32;
typedef unsigned long u64;

#define SECTION(name) __attribute__((section(name), used))
#define INLINE static inline __attribute__((always_inline))

// The numbers are those of `enum bpf_func_id` in include/uapi/linux/bpf.h.
static void *(*const map_lookup_elem)(void *map, const void *key) = (void *)1;
static long (*const map_update_elem)(void *map, const void *key, const void *value, u64 flags) = (void *)2;
static long (*const map_delete_elem)(void *map, const void *key) = (void *)3;
static u64 (*const ktime_get_ns)(void) = (void *)5;
static u64 (*const get_current_task)(void) = (void *)35;
static long (*const probe_read_user)(void *to, u32 size, u64 from) = (void *)112;
static long (*const probe_read_kernel)(void *to, u32 size, u64 from) = (void *)113;
static long (*const get_ns_current_pid_tgid)(u64 device, u64 inode, void *ids, u32 size) = (void *)120;

enum { BPF_ANY, BPF_NOEXIST };
enum { S_IFMT = 0170000, S_IFSOCK = 0140000 };

// arch/x86/include/asm/ptrace.h
struct pt_regs {
  u64 r15, r14, r13, r12, bp, bx, r11, r10, r9, r8, ax, cx, dx, si, di, orig_ax, ip, cs, flags, sp, ss;
};

// The arguments of the raw tracepoint sys_exit.
struct syscall_exit {
  u64 registers;
  long result;
};

// A read that fails gives 0, which ends every walk.
INLINE u64 user_word(u64 address) {
  u64 word;
  probe_read_user(&word, sizeof word, address);
  return word;
}

INLINE u64 kernel_word(u64 address) {
  u64 word;
  probe_read_kernel(&word, sizeof word, address);
  return word;
}

#define REGISTER(call, name) kernel_word((call)->registers + __builtin_offsetof(struct pt_regs, name))

INLINE void *only_value(void *array) {
  u32 first = 0;
  return map_lookup_elem(array, &first);
}
