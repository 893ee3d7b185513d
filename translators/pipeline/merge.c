#include "translators/pipeline/merge.h"

#include "core/base/hash.h"

static struct merged_origin *
downcast(struct origin *origin)
{
    return CONTAINER_OF(origin, struct merged_origin, origin);
}

static void
release(struct origin *origin)
{
    struct merged_origin *merged = downcast(origin);
    account_unref(merged_origin_account(merged));
    for (size_t i = 0; i < merged->n_shares; i++) {
        origin_unref(merged->shares[i].origin);
    }
    origin_unref(merged->sponsor);
    free(merged);
}

static void
counted(struct origin *origin, uint64_t packets, uint64_t bytes)
{
    const struct merged_origin *merged = downcast(origin);
    for (size_t i = 0; i < merged->n_shares; i++) {
        origin_count(merged->shares[i].origin, packets, bytes,
                     merged->shares[i].hidden_bytes);
    }
}

static void
expired(struct origin *origin, enum expiry why)
{
    origin_expire(downcast(origin)->sponsor, why);
}

struct account *
account_get(struct hmap *accounts, struct quota *quota)
{
    uint32_t hash = hash_u64((uintptr_t)quota, 0);
    HMAP_FOR_EACH_WITH_HASH (account, struct account, node, hash, accounts) {
        if (account->owner.quota == quota) {
            account->n_refs++;
            return account;
        }
    }

    struct account *account = xmalloc(sizeof *account);
    *account = (struct account){
        .owner = {.release = release,
                  .counted = counted,
                  .expired = expired,
                  .quota = quota},
        .accounts = accounts,
        .n_refs = 1,
    };
    hmap_insert(accounts, &account->node, hash);
    return account;
}

void
account_unref(struct account *account)
{
    if (!--account->n_refs) {
        if (account->accounts) {
            hmap_remove(account->accounts, &account->node);
        }
        free(account);
    }
}

void
accounts_free(struct hmap *accounts)
{
    HMAP_FOR_EACH (account, struct account, node, accounts) {
        account->accounts = NULL;
    }
    hmap_free(accounts);
}

struct merged_origin *
merged_origin_new(struct account *account, struct origin *sponsor,
                  const share_vector *shares)
{
    struct merged_origin *merged =
        xmalloc(sizeof *merged + shares->n * sizeof(struct share));
    *merged = (struct merged_origin){
        .sponsor = origin_ref(sponsor),
        .n_shares = shares->n,
    };
    origin_init(&merged->origin, &account->owner);
    account->n_refs++;
    for (size_t i = 0; i < shares->n; i++) {
        merged->shares[i] = shares->items[i];
        origin_ref(shares->items[i].origin)->n_entries++;
    }
    return merged;
}

struct merged_origin *
merged_origin_of(struct origin *origin)
{
    return origin && origin->owner->release == release ? downcast(origin)
                                                       : NULL;
}

void
merged_origin_retire(struct origin *origin)
{
    struct merged_origin *merged = merged_origin_of(origin);
    if (merged) {
        origin->abandoned = true;
        for (size_t i = 0; i < merged->n_shares; i++) {
            merged->shares[i].origin->n_entries--;
            origin->abandoned &= merged->shares[i].origin->abandoned;
        }
    }
}

struct account *
merged_origin_account(const struct merged_origin *merged)
{
    return CONTAINER_OF(merged->origin.owner, struct account, owner);
}
