#include "translators/pipeline/merge.h"

#include "core/base/hash.h"
#include "core/base/pool.h"

static struct merged_origin *
downcast(struct origin *origin)
{
    return CONTAINER_OF(origin, struct merged_origin, origin);
}

static size_t
merged_size(size_t n_shares)
{
    return sizeof(struct merged_origin) + n_shares * sizeof(struct share);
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
    if (merged_size(merged->n_shares) <= POOL_MAX_SIZE) {
        pool_free(merged);
    } else {
        free(merged);
    }
}

static void
counted(struct origin *origin, uint64_t packets, uint64_t bytes)
{
    const struct merged_origin *merged = downcast(origin);
    for (size_t i = 0; i < merged->n_shares; i++) {
        const struct share *share = &merged->shares[i];
        if (!share->muted) {
            origin_count(share->origin, packets, bytes, share->hidden_bytes);
        }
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
    size_t size = merged_size(shares->n);
    struct merged_origin *merged =
        size <= POOL_MAX_SIZE ? pool_alloc(size) : xmalloc(size);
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
merged_origin_clone(struct merged_origin *old)
{
    struct merged_origin *merged = merged_origin_new(
        merged_origin_account(old), old->sponsor,
        &(share_vector){old->shares, old->n_shares, old->n_shares});
    merged->software = old->software;
    merged->decrements = old->decrements;
    merged->ttl_site = old->ttl_site;
    return merged;
}

void
merged_origin_mute(struct merged_origin *merged, const struct origin *share)
{
    for (size_t i = 0; i < merged->n_shares; i++) {
        merged->shares[i].muted |= merged->shares[i].origin == share;
    }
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
