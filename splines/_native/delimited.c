/* The cells of delimited text. Line i lies between the newlines at ends[i - 1] and ends[i]. */
#include <locale.h>
#include <math.h>
#include <string.h>

#include "native.h"

/* How a plain number is written, as in delimited.py. */
enum { PLAIN = 1, POINT = 2, COMMA = 4, THREE_DIGITS = 8 };

typedef struct {
    const char *start, *end; /* within its spaces or quotes */
    const char *next;        /* the start of the next cell, or NULL */
    bool quoted, odd;        /* odd: the quotes do not enclose exactly this cell */
} Cell;

INLINE bool is_digit(char c) { return c >= '0' && c <= '9'; }
INLINE int lower(char c) { return c | 32; } /* of an ASCII letter */

/* The cell that starts at `at`. A space as the delimiter stands for any run of spaces and tabs. */
INLINE Cell cut(const char *at, char delimiter) {
    const char other = delimiter == ' ' ? '\t' : '\n';
    while (*at == ' ' || (*at == '\t' && delimiter == ' ')) {
        at++;
    }
    const bool quoted = *at == '"';
    const char *start = at + quoted;
    bool inside = false;
    for (; quoted && *at != '\n' && (inside || *at == '"'); at++) {
        inside ^= *at == '"';
    }
    const char *closed = at;
    while (*at != '\n' && *at != delimiter && *at != other) {
        at++;
    }
    const char *end = at - (quoted && !inside);
    while (end > start && end[-1] == ' ') {
        end--;
    }
    return (Cell){start, end, *at == '\n' ? NULL : at + 1, quoted,
                  inside || (quoted && at > closed)};
}

/* The cell in that column of a line, which is empty if the line is too short. */
INLINE Cell cell_in(const char *line, char delimiter, ptrdiff_t column) {
    Cell cell = cut(line, delimiter);
    for (; column > 0 && cell.next; column--) {
        cell = cut(cell.next, delimiter);
    }
    cell.end = column ? cell.start : cell.end;
    return cell;
}

/* digits * 10^power, correctly rounded, or NaN if that takes more work. The powers of ten are
 * exact, and so is the remainder from fma. It settles the rounding, except very near a tie. */
INLINE double quotient(uint64_t digits, long power) {
    static const double TENS[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                  1e8,  1e9,  1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
                                  1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
    if (power > 0 || power < -22) {
        return NAN;
    }
    const double high = (double)digits, ten = TENS[-power], first = high / ten;
    const double rest = (fma(-first, ten, high) + (double)(int64_t)(digits - (uint64_t)high)) / ten;
    return first + rest * (1 - 1e-9) == first + rest * (1 + 1e-9) ? first + rest : NAN;
}

/* The form of a plain number, or else 0. Its value takes a point or a comma as the decimal mark. */
INLINE uint8_t read_number(Cell cell, double *value) {
    const char *first = cell.start + (*cell.start == '-' || *cell.start == '+'), *at = first;
    const char *mark = NULL;
    uint64_t digits = 0;
    bool fits = true;
    for (; at < cell.end && (is_digit(*at) || (!mark && (*at == '.' || *at == ','))); at++) {
        fits &= digits < 1000000000000000000u;
        digits = is_digit(*at) ? 10 * digits + (uint64_t)(*at - '0') : digits;
        mark = is_digit(*at) ? mark : at;
    }
    char copy[64], *end = (char *)at;
    const bool has_power = at < cell.end && lower(*at) == 'e' && at[1] > ' ' && cell.end - at < 6;
    const long power = (has_power ? strtol(at + 1, &end, 10) : 0) - (mark ? at - mark - 1 : 0);
    if (at - first <= (mark != NULL) || end != cell.end || end == at + 1 || end - first >= 64) {
        return 0;
    }
    if (isnan(*value = fits ? quotient(digits, power) : NAN)) {
        memcpy(copy, first, (size_t)(end - first));
        copy[end - first] = '\0';
        if (mark) {
            copy[mark - first] = *localeconv()->decimal_point;
        }
        *value = strtod(copy, NULL);
    }
    *value = *cell.start == '-' ? -*value : *value;
    const bool three = mark ? end - mark == 4 && mark > first && mark - first < 4 && *first != '0'
                            : end - cell.start == 3 && first == cell.start;
    const uint8_t form = PLAIN | (!mark ? 0 : *mark == '.' ? POINT : COMMA);
    return three && at == end ? form | THREE_DIGITS : form;
}

/* Each line's count of cells up to the last that is not empty; 0 if its quotes are odd, or if it
 * may have blanks other than spaces. Column j goes to row slots[j] of `values` and `forms`, if that
 * is not negative. Their rows are `stride` apart. */
EXPORT void splines_scan_lines(const char *text, const ptrdiff_t *ends, char delimiter,
                               const ptrdiff_t *lines, ptrdiff_t count, const ptrdiff_t *slots,
                               ptrdiff_t columns, ptrdiff_t stride, int32_t *widths, double *values,
                               uint8_t *forms);

void splines_scan_lines(const char *text, const ptrdiff_t *ends, char delimiter,
                        const ptrdiff_t *lines, ptrdiff_t count, const ptrdiff_t *slots,
                        ptrdiff_t columns, ptrdiff_t stride, int32_t *widths, double *values,
                        uint8_t *forms) {
    for (ptrdiff_t i = 0; i < count; i++) {
        Cell cell = {.next = text + ends[lines[i] - 1] + 1};
        int32_t width = 0, visible = 0;
        bool odd = false;
        for (int32_t j = 0; cell.next; j++) {
            cell = cut(cell.next, delimiter);
            odd |= cell.odd;
            width = cell.end > cell.start ? j + 1 : width;
            visible += cell.end > cell.start && *cell.start > ' ' && *cell.start <= '~';
            if (j < columns && slots[j] >= 0) {
                forms[slots[j] * stride + i] = read_number(cell, values + slots[j] * stride + i);
            }
        }
        widths[i] = odd || visible < (delimiter == ' ' ? width : 1) ? 0 : width;
    }
}

/* Write that column's cell of each line, with a newline after it. Returns the count of bytes. */
EXPORT ptrdiff_t splines_copy_cells(const char *text, const ptrdiff_t *ends, char delimiter,
                                    const ptrdiff_t *lines, ptrdiff_t count, ptrdiff_t column,
                                    char *copy);

ptrdiff_t splines_copy_cells(const char *text, const ptrdiff_t *ends, char delimiter,
                             const ptrdiff_t *lines, ptrdiff_t count, ptrdiff_t column,
                             char *copy) {
    ptrdiff_t size = 0;
    for (ptrdiff_t i = 0; i < count; i++) {
        const Cell cell = cell_in(text + ends[lines[i] - 1] + 1, delimiter, column);
        for (const char *at = cell.start; at < cell.end; at += 1 + (cell.quoted && *at == '"')) {
            copy[size++] = *at;
        }
        copy[size++] = '\n';
    }
    return size;
}

/* The last line, from `line` to `last`, down to which that column starts like a number in each line
 * that is not empty. If it has a gap there, a later cell must. A comment ends the run. */
EXPORT ptrdiff_t splines_end_of_run(const char *text, const ptrdiff_t *ends, char delimiter,
                                    ptrdiff_t line, ptrdiff_t last, ptrdiff_t column);

ptrdiff_t splines_end_of_run(const char *text, const ptrdiff_t *ends, char delimiter,
                             ptrdiff_t line, ptrdiff_t last, ptrdiff_t column) {
    for (; line < last; line++) {
        const char *start = text + ends[line] + 1;
        const Cell cell = cell_in(start, delimiter, column);
        const char *at = cell.start, *end = cell.end;
        if (at == end || (end - at <= 3 && lower(*at) == 'n')) { /* such as NA or nan */
            at = end;
            end = text + ends[line + 1];
        }
        while (at < end && !is_digit(*at) && (lower(*at) < 'a' || lower(*at) > 'z')) {
            at++;
        }
        const char first = start[strspn(start, " \"")];
        if (*start != '\n' && (at == end || !is_digit(*at) || strchr("#%!/", first))) {
            break;
        }
    }
    return line;
}
