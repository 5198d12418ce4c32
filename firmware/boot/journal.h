/* One record that is replaced atomically, on flash that may lose power at any byte. */
#ifndef JOURNAL_H
#define JOURNAL_H

#include <stdbool.h>
#include <stdint.h>

#define RECORD_SIZE 556u

enum journal_status { JOURNAL_EMPTY, JOURNAL_FOUND, JOURNAL_DAMAGED };

/* Finds the newest record, and finishes any write of it that was cut short. */
enum journal_status journal_mount(uint8_t record[RECORD_SIZE]);

/* After a failure either record may be the newest, and the journal must be mounted again. */
bool journal_append(const uint8_t record[RECORD_SIZE]);

#endif
