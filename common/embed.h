/* Puts a file's text into the program, with a final zero. The path is from the top of the source
 * tree, and the build must name the file as one that the object depends on. */
#pragma once

// NOLINTBEGIN(bugprone-macro-parentheses): the name is a declarator
#define EMBED_TEXT(name, path)                                                                     \
    __asm__(".pushsection .rodata\n" #name ": .incbin \"" path "\"\n.byte 0\n.popsection");        \
    extern const char name[]
// NOLINTEND(bugprone-macro-parentheses)
