#include "core/base/slab.h"

#include <sys/mman.h>

/* That of a huge page. A slab is aligned to it, so an object finds its slab. */
#define SLAB_SIZE ((size_t)2 << 20)

/* Below this many slabs, pages are taken one by one as they are touched. */
#define HUGE_FROM 1

struct vacancy {
    struct vacancy *next;
};

struct slab {
    struct slabs *owner;
    struct list node;
    struct vacancy *vacancies;
    size_t n_taken;
    char *untouched;
    char objects[];
};

static struct slab *
slab_of(void *object)
{
    return (void *)((char *)object - (uintptr_t)object % SLAB_SIZE);
}

static struct slab *
slab_new(struct slabs *slabs)
{
    char *area = mmap(NULL, 2 * SLAB_SIZE, PROT_READ | PROT_WRITE,
                      MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (area == MAP_FAILED) {
        out_of_memory();
    }
    size_t before = -(uintptr_t)area % SLAB_SIZE;
    if (before) {
        munmap(area, before);
    }
    munmap(area + before + SLAB_SIZE, SLAB_SIZE - before);

    struct slab *slab = (void *)(area + before);
    madvise(slab, SLAB_SIZE,
            slabs->n++ < HUGE_FROM ? MADV_NOHUGEPAGE : MADV_HUGEPAGE);
    *slab = (struct slab){.owner = slabs, .untouched = slab->objects};
    list_init(&slab->node);
    return slab;
}

static bool
has_room(const struct slab *slab, size_t size)
{
    return slab->vacancies ||
           slab->untouched + size <= (const char *)slab + SLAB_SIZE;
}

static COLD void
move_on(struct slabs *slabs)
{
    if (!slabs->current) {
        list_init(&slabs->with_room);
    }
    struct list *node = list_pop_front(&slabs->with_room);
    slabs->current =
        node ? CONTAINER_OF(node, struct slab, node) : slab_new(slabs);
}

void *
slabs_take(struct slabs *slabs, size_t size)
{
    if (!slabs->current || !has_room(slabs->current, size)) {
        move_on(slabs);
    }
    struct slab *slab = slabs->current;
    slab->n_taken++;
    slabs->n_objects++;

    struct vacancy *vacancy = slab->vacancies;
    if (vacancy) {
        slab->vacancies = vacancy->next;
        __builtin_prefetch(vacancy->next, 1);
        return vacancy;
    }
    slab->untouched += size;
    return slab->untouched - size;
}

void
slabs_return(void *object)
{
    struct slab *slab = slab_of(object);
    struct slabs *slabs = slab->owner;
    struct vacancy *vacancy = object;
    vacancy->next = slab->vacancies;
    slab->vacancies = vacancy;
    slab->n_taken--;
    slabs->n_objects--;

    if (slab == slabs->current) {
        return;
    }
    if (!slab->n_taken) {
        list_remove(&slab->node);
        slabs->n--;
        munmap(slab, SLAB_SIZE);
    } else if (!vacancy->next) {
        list_push_back(&slabs->with_room, &slab->node);
    }
}
