#define GREETING "Hello from gcc"
