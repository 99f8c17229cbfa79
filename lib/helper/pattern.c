/* Gives a worker's memory a known content, and looks whether it still has it. */
#include "helper.h"

/*
 * ADDRESS BYTES WORD STEP STRIDE TIMES: each long of the n-th page is WORD + n * STEP, and so again every STRIDE bytes.
 * The value is the address of the first long that differs, or 0. Memory that is not there kills the process.
 */
struct result pattern(char **words, bool writing)
{
	enum { ADDRESS, BYTES, WORD, STEP, STRIDE, TIMES, ARGUMENTS };
	long a[ARGUMENTS], page = getpagesize();

	for (int at = 0; at < ARGUMENTS; at++)
		if (!evaluate(words[at], 0, &a[at]))
			return FAILED(EBADSTEP);
	for (long round = 0; round < a[TIMES]; round++) {
		for (long done = 0; done < a[BYTES]; done += page) {
			/* Volatile keeps this from becoming a string instruction, which emulators run a byte at a time. */
			volatile unsigned long *at = (unsigned long *)(a[ADDRESS] + round * a[STRIDE] + done);
			volatile unsigned long *end = at + (a[BYTES] - done < page ? a[BYTES] - done : page) / sizeof(long);
			unsigned long word = a[WORD] + done / page * (unsigned long)a[STEP];

			if (writing)
				while (at < end)
					*at++ = word;
			for (; at < end; at++)
				if (*at != word)
					return OK((long)at);
		}
	}
	return OK(0);
}
