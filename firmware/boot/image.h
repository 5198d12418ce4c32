/* Images: their header, the rules for taking one, and their way into a slot. */
#ifndef IMAGE_H
#define IMAGE_H

#include "board.h"

struct image_header {
    uint8_t magic[4];
    uint8_t format;
    uint8_t board;
    uint8_t reserved[2];
    uint8_t version[4];
    uint8_t length[4];  /* of the code, which follows the header */
    uint8_t digest[32]; /* of the code: the image's name in the history */
    uint8_t padding[16];
    uint8_t signature[64];
};

struct image {
    uint8_t slot;
    uint32_t version, length;
    uint8_t digest[32];
};

/* Maps a slot's image, and checks what was mapped against its header. */
bool image_map(uint8_t slot, struct image *image);

enum update { UPDATE_TAKEN, UPDATE_NONE, UPDATE_ASKED_AGAIN };

/* Receives an image into the spare slot. One that is taken is mapped and in the history. */
enum update image_receive(struct image *image);

#endif
