-- What has been spent of one rate. Times are in microseconds.
--
-- Lua's numbers are doubles, which hold whole numbers up to 2^53. A bucket is therefore kept as a debt and a date,
-- and not as a moment scaled by its count, as the local one is.

local NEVER = math.huge

-- About 140 years, which keeps every time a whole number.
local LONGEST = 2 ^ 52

-- A log shorter than this is exact. A longer one gains at most SLICES entries a period, so a charge may count for
-- one slice too long.
local EXACT_ENTRIES, SLICES = 64, 256
local LOW_POINTS = 16

local Window, Bucket = {}, {}

local function kind(meter)
    return meter.count > 0 and Bucket or Window
end

local function new_meter(measure, period, count, now)
    if count > 0 then
        -- A token is `period` of debt, and `count` of debt is paid each microsecond.
        return { measure = measure, period = period, count = count, made = now, debt = 0, at = now, lows = {} }
    end
    return { measure = measure, period = period, count = 0, made = now, spent = 0, log = {}, opened = 0, since = 0 }
end

-- The log is a flat list of a time and an amount for each entry.
function Window.advance(window, now)
    local log, first = window.log, 1
    while log[first] and log[first] + window.period <= now do
        window.spent, window.since = window.spent - log[first + 1], math.max(window.since, log[first] + 1)
        first = first + 2
    end
    if first > 1 then
        window.log = { unpack(log, first) }
    end
end

function Window.spent(window)
    return window.spent
end

function Window.charge(window, now, amount)
    local log, last = window.log, #window.log
    window.spent = window.spent + amount
    local same_slice = last >= 2 * EXACT_ENTRIES and now - window.opened <= window.period / SLICES
    if last > 0 and (log[last - 1] >= now or same_slice) then
        log[last - 1], log[last] = math.max(log[last - 1], now), log[last] + amount
    else
        log[last + 1], log[last + 2], window.opened = now, amount, now
    end
end

-- Makes sure that what counted `age` ago still counts, as far as it can.
function Window.recall(window, now, age, amount)
    local log, missing = window.log, amount
    for entry = 1, #log, 2 do
        missing = missing - (log[entry] >= now - age and log[entry + 1] or 0)
    end
    if age >= window.period or missing <= 0 then
        return
    end
    -- What another replica recalled from longer ago is part of the same usage, so it is moved and not added to.
    local to_move = missing
    for entry = 1, #log, 2 do
        local moved = log[entry] < now - age and math.min(to_move, log[entry + 1]) or 0
        log[entry + 1], window.spent, to_move = log[entry + 1] - moved, window.spent - moved, to_move - moved
    end
    Window.charge(window, now - age, missing)
end

function Window.refund(window, charged_at, amount)
    local log, entry = window.log, 1
    while log[entry] and log[entry] < charged_at do
        entry = entry + 2
    end
    -- A report that was sent more than once has the date of its first arrival, and part of its charge may be later.
    while log[entry] and charged_at >= window.since and amount > 0 do
        local part = math.min(amount, log[entry + 1])
        log[entry + 1], window.spent, amount = log[entry + 1] - part, window.spent - part, amount - part
        entry = entry + 2
    end
end

-- How long until no more than `allowed` counts.
function Window.wait(window, now, allowed)
    local log, entry, spent = window.log, -1, window.spent
    while spent > allowed and log[entry + 2] do
        entry = entry + 2
        spent = spent - log[entry + 1]
    end
    return entry < 0 and 0 or log[entry] + window.period - now
end

function Bucket.advance(bucket, now)
    bucket.debt, bucket.at = math.max(0, bucket.debt - (now - bucket.at) * bucket.count), now
end

function Bucket.spent(bucket)
    return math.ceil(bucket.debt / bucket.period)
end

-- `lows` is a flat list of a time and a debt, just before recent charges. A refund is worth at most the least
-- debt since its charge, because the bucket could never have been more than full.
function Bucket.charge(bucket, now, amount)
    local lows = bucket.lows
    if bucket.measure ~= 'requests' then
        while #lows > 0 and lows[#lows] >= bucket.debt do
            table.remove(lows)
            table.remove(lows)
        end
        if #lows == 2 * LOW_POINTS then
            -- The merged point has the later time and the lower debt.
            table.remove(lows, 4)
            lows[1] = table.remove(lows, 3)
        end
        lows[#lows + 1], lows[#lows + 2] = now, bucket.debt
    end
    bucket.debt = bucket.debt + amount * bucket.period
end

function Bucket.recall(bucket, _, age, amount)
    bucket.debt = math.max(bucket.debt, amount * bucket.period - age * bucket.count)
end

function Bucket.refund(bucket, charged_at, amount)
    local lows, refund = bucket.lows, amount * bucket.period
    for low = 1, #lows, 2 do
        refund = lows[low] > charged_at and math.min(refund, lows[low + 1]) or refund
    end
    for low = 1, #lows, 2 do
        lows[low + 1] = lows[low + 1] - (lows[low] > charged_at and refund or 0)
    end
    bucket.debt = math.max(0, bucket.debt - refund)
end

function Bucket.wait(bucket, _, allowed)
    return math.max(0, math.ceil((bucket.debt - allowed * bucket.period) / bucket.count))
end
-- Opening the record, and bringing its clock up to the present. The crate's README describes its fields.

local VERSION = 1

-- If nobody has called for this long, Redis may have been away.
local SILENCE = 100000

-- Some servers put the script's name and line before an error's code.
local function error_of(reply)
    return redis.error_reply(string.match(reply.err, '%-(%u+ .*)') or reply.err)
end

local time = redis.call('TIME')
local now = time[1] * 1000000 + time[2]

local record = { born = now, now = now, paused = 0, kept = 0, meters = {}, replicas = {}, line = {} }
local stored = redis.pcall('GET', KEYS[1])
if type(stored) == 'table' then
    return error_of(stored)
elseif stored then
    local is_read, offset, version = pcall(cmsgpack.unpack_one, stored)
    if not is_read or type(version) ~= 'number' or version > VERSION then
        return redis.error_reply('BATONFORMAT ' .. (type(version) == 'number' and version or 'unknown'))
    end
    is_read, offset, record = pcall(cmsgpack.unpack_one, stored, offset)
    if not is_read or type(record) ~= 'table' or not record.line then
        return redis.error_reply('BATONFORMAT unknown')
    end
end
record.ledgers, record.woke, record.shift = record.ledgers or {}, record.woke or record.born, record.shift or 0
local meters, replicas, line, ledgers = record.meters, record.replicas, record.line, record.ledgers

-- The clock may step back, as after a failover. Every moment in the record then moves back with it, so that it is as if
-- no time had passed since the last call. `born` names the record, and stays.
if now < record.now then
    local step = record.now - now
    local function move(part, ...)
        for _, field in ipairs({ ... }) do
            part[field] = part[field] and part[field] - step
        end
    end
    move(record, 'now', 'paused', 'kept', 'woke', 'slowed_until')
    for _, meter in pairs(meters) do
        move(meter, 'made', 'wanted', 'opened', 'since', 'at', 'due')
        local entries = meter.log or meter.lows
        for entry = 1, #entries, 2 do
            move(entries, entry)
        end
    end
    for _, replica in pairs(replicas) do
        move(replica, 'expires', 'offer_lapses', 'comes_back', 'open_until')
    end
    for _, ledger in pairs(ledgers) do
        move(ledger, 'at', 'called', 'expires', 'prepaid_at')
    end
    record.shift = record.shift + step
end
if now - record.now >= SILENCE then
    record.woke = now
end
record.now = now

-- A replica with other limits can empty a bucket, but not run it into a debt that would outlast the deploy.
local function charge(replica, measure, amount, moment)
    for name, meter in pairs(meters) do
        if meter.measure == measure and amount > 0 then
            -- A bucket's date never goes back.
            local at = math.max(moment, meter.at or moment)
            kind(meter).advance(meter, at)
            local is_foreign = kind(meter) == Bucket and not replica.capacities[name]
            local most = is_foreign and math.max(meter.debt, meter.capacity * meter.period)
            kind(meter).charge(meter, at, amount)
            meter.debt = most and math.min(meter.debt, most) or meter.debt
        end
    end
end

local function leave_line(id)
    for place = #line, 1, -1 do
        if line[place] == id then
            table.remove(line, place)
        end
    end
end
-- Ending whatever time has ended. The caller is about to say how it stands, so nothing of its own is guessed at.

local id = ARGV[1]

-- A ledger is kept at least this long after its replica's last call, and at most this many are kept for longer.
local LEDGER_LIFE, OLD_LEDGERS = 5000000, 64

for other, replica in pairs(replicas) do
    -- The requests of a silent replica are dated at the latest that they can have arrived. Its ledger remembers that, in
    -- case it speaks again.
    local arrived_by = math.min(replica.expires, replica.open_until or NEVER)
    if other ~= id and arrived_by <= now and next(replica.open) then
        for measure, amount in pairs(replica.open) do
            charge(replica, measure, amount, arrived_by)
        end
        if ledgers[other] then
            ledgers[other].prepaid, ledgers[other].prepaid_at = replica.open, arrived_by
        end
        replica.open, replica.open_until = {}, nil
    end
    if other ~= id and replica.expires <= now then
        replicas[other] = nil
        leave_line(other)
    elseif replica.expires <= now or (replica.offered > 0 and replica.offer_lapses <= now) then
        replica.offered, replica.wants = 0, 0
        leave_line(other)
    end
end

for name, meter in pairs(meters) do
    kind(meter).advance(meter, now)
    if meter.wanted <= now and kind(meter).spent(meter) == 0 and (meter.due or 0) <= now then
        meters[name] = nil
    end
end

local old_ledgers, oldest = 0, nil
for other, ledger in pairs(ledgers) do
    if other ~= id and not replicas[other] and ledger.called + LEDGER_LIFE <= now then
        if ledger.expires <= now then
            ledgers[other] = nil
        else
            old_ledgers = old_ledgers + 1
            oldest = oldest and ledgers[oldest].called <= ledger.called and oldest or other
        end
    end
end
if old_ledgers > OLD_LEDGERS then
    ledgers[oldest] = nil
end
-- The even pace. A meter's `due` is when the next request may leave, whichever replica it is of.
--
-- A replica's `spacing` has, for each meter that it keeps a pace on, the gap for one unit and the longest gap.

local NO_SPACING = {}

-- A limit over more than a minute says little about a server's pace, so a fallback leaves at most ten seconds for it.
local LONG_QUOTA, LONGEST_FALLBACK_GAP = 60000000, 10000000

-- `share` is the part of the rate that the fleet has fallen back on, if it has and this meter is the one to slow.
local function spacing_of(period, count, is_even, share)
    if is_even or share then
        local is_quota = not is_even and period > LONG_QUOTA
        return { period / count / (share or 1), is_quota and LONGEST_FALLBACK_GAP or period / (share or 1) }
    end
end

local function gap(spacing, amount)
    return math.min(spacing[1] * (amount or 0), spacing[2])
end

-- How long the pace holds the replica's next request, behind others that count for `ahead`.
local function pace_wait(replica, ahead)
    local wait = 0
    for name, spacing in pairs(replica.spacing or NO_SPACING) do
        local meter = meters[name]
        wait = math.max(wait, math.max(0, (meter.due or 0) - now) + gap(spacing, ahead[meter.measure]))
    end
    return math.ceil(wait)
end

local function depart(replica, moment)
    for name, spacing in pairs(replica.spacing or NO_SPACING) do
        local meter = meters[name]
        local span, credit = gap(spacing, replica.cost[meter.measure]), meter.credit or 0
        meter.due, meter.credit = moment + math.max(0, span - credit), math.max(0, credit - span)
    end
end

-- What requests did not use shortens the next gaps. No more than two such savings are kept, so they make no burst.
local function shorten_gaps(replica, measure, saving)
    for name, spacing in pairs(replica.spacing or NO_SPACING) do
        local meter, span = meters[name], gap(spacing, saving)
        if meter.measure == measure and span > 0 then
            local credit = meter.credit or 0
            meter.credit = math.max(credit, math.min(credit + span, 2 * span))
        end
    end
end
-- Taking in what the calling replica reports. `call.rs` writes the arguments in this order, after the replica's id.

-- How long the fleet stays on a fallback pace after the last call of the replica that asked for it.
local SLOWING = 10000000

local cursor = 1
local function text()
    cursor = cursor + 1
    return ARGV[cursor]
end
local function number()
    return tonumber(text())
end
local function flag()
    return text() == '1'
end

local serial, since, lease, channels = number(), number(), number(), text()
local known, ledger = replicas[id], ledgers[id] or { serial = -1 }
if ledger.serial >= serial or (known and known.serial >= serial) then
    return redis.error_reply('BATONSTALE a call that was repeated or overtaken')
end

-- What a replica has spent is reported as totals, which run from the first call that it has had no reply to. Its ledger
-- has the totals that were last taken in, and only an increase counts.
local prepaid, prepaid_at = ledger.prepaid or {}, ledger.prepaid_at or now
if ledger.since ~= since then
    ledger = { since = since, at = now, totals = {} }
end
ledger.serial, ledger.called, ledger.prepaid, ledger.prepaid_at = serial, now, nil, nil
ledger.at = math.min(ledger.at, prepaid_at)
local totals, has_totals = {}, false
local function increase()
    totals[#totals + 1] = number()
    has_totals = has_totals or totals[#totals] > 0
    return totals[#totals] - (ledger.totals[#totals] or 0)
end

-- What a replica holds is reported whole each time, so a reply that is lost leaks nothing.
local caller = { serial = serial, expires = now + lease, open = {}, capacities = {}, offered = 0, offer_lapses = 0 }
caller.listens, caller.is_mute, caller.limits, caller.slots = flag(), flag() or nil, text(), number()
caller.held, caller.open_until = number(), now + number()
replicas[id] = caller

-- If the record is not the one that the caller last saw, Redis has lost that, and the others need time to restore it.
local pause, born, hold_off, age, former_pause = number(), number(), number(), number(), number()
local is_lost = born > 0 and born ~= record.born
if is_lost then
    record.paused = math.max(record.paused, record.born - record.shift + hold_off, now + former_pause)
end
if pause > 0 then
    record.paused = math.max(record.paused, now + pause)
end

-- The fleet falls back on the slowest pace that any replica asks for.
local share, ahead = number(), number()
if record.slowed_by == id or (record.slowed_until or NEVER) <= now then
    record.slowed_by, record.slowed_to, record.slowed_until = nil, nil, nil
end
if share > 0 and share <= (record.slowed_to or 1) then
    record.slowed_by, record.slowed_to, record.slowed_until = id, share, math.max(now, record.paused) + SLOWING
end

-- Replicas whose limits differ have meters of their own, and every charge goes to all of them. A new one starts
-- from the most that any other of its measure counts.
local own_meters, floors, most_spent, memory = {}, {}, {}, 0
for _, meter in pairs(meters) do
    most_spent[meter.measure] = math.max(most_spent[meter.measure] or 0, kind(meter).spent(meter))
end
for index = 1, number() do
    local name, measure, period, count, capacity = text(), text(), number(), number(), number()
    local is_even, is_shortest, remembered, floor, spent_alone = flag(), flag(), number(), number(), increase()
    local meter = meters[name] or new_meter(measure, period, count, now)
    if not meters[name] then
        kind(meter).recall(meter, now, 0, math.min(most_spent[measure] or 0, capacity))
    end
    if is_lost then
        kind(meter).recall(meter, now, age, remembered)
    end
    -- What it let through while it was cut off is of unknown age, so that fills the meter at most.
    spent_alone = math.min(spent_alone, capacity - kind(meter).spent(meter))
    if spent_alone > 0 then
        kind(meter).charge(meter, now, spent_alone)
    end
    meter.capacity = math.max(meter.capacity or 0, capacity)
    meter.wanted = math.max(meter.wanted or 0, caller.expires)
    meters[name], own_meters[index], floors[index] = meter, meter, floor
    caller.capacities[name] = math.min(capacity, caller.capacities[name] or NEVER)

    local per_period = count > 0 and count or capacity
    local spacing = spacing_of(period, per_period, is_even, is_shortest and record.slowed_to or nil)
    if spacing then
        caller.spacing, caller.ahead = caller.spacing or {}, ahead
        caller.spacing[name] = caller.spacing[name] or spacing
    end
    memory = math.max(memory, math.min(period * capacity / per_period, LONGEST))
end

local function refund(measure, charged_at, amount)
    for name, meter in pairs(meters) do
        -- A bucket of requests keeps no low points, and so cannot bound a refund.
        local can_refund = kind(meter) == Window or (caller.capacities[name] and measure ~= 'requests')
        if meter.measure == measure and can_refund and charged_at >= meter.made and amount > 0 then
            kind(meter).refund(meter, charged_at, amount)
        end
    end
end

local measures = {}
for index = 1, number() do
    local measure, open, dated, saved = text(), number(), increase(), increase()
    measures[index], caller.open[measure] = measure, open
    -- What was dated for it while it was silent is not charged again, and what of that it has not spent comes back.
    charge(caller, measure, dated - (prepaid[measure] or 0), now)
    refund(measure, prepaid_at, (prepaid[measure] or 0) - dated)
    shorten_gaps(caller, measure, saved)
end

local new_refunds = increase()
for left = totals[#totals], 1, -1 do
    local measure, charged_in, charged_at, amount = text(), number(), number(), number()
    if left <= new_refunds and charged_in == record.born then
        refund(measure, charged_at - record.shift, amount)
    end
end

ledger.totals, ledger.expires = has_totals and totals or {}, now + math.ceil(memory)
-- The call that only tries a connection out leaves no trace.
ledgers[id] = serial > 0 and ledger or nil

-- The costs of its first waiters, in runs of equal ones. If none of them is willing to wait, it does not join the line.
local is_try, wishes = flag(), {}
for _ = 1, number() do
    local run, cost = number(), {}
    for _, measure in ipairs(measures) do
        cost[measure] = number()
    end
    for _ = 1, run do
        wishes[#wishes + 1] = cost
    end
end
caller.wants, caller.cost = #wishes, wishes[1] or {}
-- Who goes next. Waiting replicas stand in a line, and each turn is one request.
--
-- The caller's turns are granted. Another's are offered: set aside until it calls, which a notice tells it to do.
-- A replica that keeps an even pace gets each turn a little `ahead`, with the time at which it is to leave.

-- How long an offer stands.
local GRACE = 250000

local slots_in_use, open, offered = 0, {}, {}
local function add(sums, cost, times)
    for measure, amount in pairs(cost) do
        sums[measure] = (sums[measure] or 0) + amount * times
    end
end
for _, replica in pairs(replicas) do
    slots_in_use = slots_in_use + replica.held + replica.offered
    add(open, replica.open, 1)
    if replica.offered > 0 then
        add(open, replica.cost, replica.offered)
        add(offered, replica.cost, replica.offered)
    end
end

-- The server's own count has shown that at least this much is spent.
for index, meter in ipairs(own_meters) do
    local missing = floors[index] - kind(meter).spent(meter) - (open[meter.measure] or 0)
    if missing > 0 then
        kind(meter).charge(meter, now, missing)
    end
end

-- How long until its next request may leave, behind others that count for `before`. NEVER if that takes a release or an answer.
local function delay_of(replica, before)
    if replica.slots > 0 and slots_in_use >= replica.slots then
        return NEVER
    end
    local wait = math.max(0, record.paused - now, pace_wait(replica, before))
    for name, capacity in pairs(replica.capacities) do
        local meter = meters[name]
        local allowed = capacity - (open[meter.measure] or 0) - (replica.cost[meter.measure] or 0)
        wait = allowed < 0 and NEVER or math.max(wait, kind(meter).wait(meter, now, allowed))
    end
    return wait
end

-- How long until it can be given its next turn.
local function wait_of(replica)
    return math.max(0, delay_of(replica, offered) - (replica.ahead or 0))
end

local granted, delays, NOTHING = 0, {}, {}
local function give_turn(replica)
    if replica == caller and caller.spacing then
        delays[#delays + 1] = delay_of(caller, NOTHING)
        depart(caller, now + delays[#delays])
    end
    slots_in_use, replica.wants = slots_in_use + 1, replica.wants - 1
    add(open, replica.cost, 1)
    if replica == caller then
        granted, caller.held = granted + 1, caller.held + 1
        add(caller.open, caller.cost, 1)
        caller.cost = wishes[granted + 1] or {}
    else
        add(offered, replica.cost, 1)
        replica.offer_lapses = replica.offered > 0 and replica.offer_lapses or now + GRACE
        replica.offered = replica.offered + 1
    end
end

-- The caller takes up what it was offered, for whoever waits there now, and keeps its place if it has one.
while known and granted < known.offered and caller.wants > 0 and delay_of(caller, NOTHING) <= 2 * (caller.ahead or 0) do
    give_turn(caller)
end
if caller.wants == 0 then
    leave_line(id)
elseif not known or known.wants == 0 then
    line[#line + 1] = id
end

-- Nobody passes one that must wait, unless their limits differ.
local waits, place = {}, 1
while line[place] do
    local replica = replicas[line[place]]
    waits[replica.limits] = waits[replica.limits] or wait_of(replica)
    if waits[replica.limits] > 0 then
        place = place + 1
    else
        waits[replica.limits] = nil
        give_turn(replica)
        local served = table.remove(line, place)
        line[#line + 1] = replica.wants > 0 and served or nil
    end
end
-- When each waiting replica is to call again, and who must be told so.

local come_back, notices = {}, {}
if is_try and caller.wants > 0 then
    come_back[id], caller.wants = waits[caller.limits], 0
    leave_line(id)
end

-- If any replica may not publish, nobody can count on a notice.
local next_lapse, is_muted = NEVER, false
for other, replica in pairs(replicas) do
    is_muted = is_muted or replica.is_mute
    if replica.offered > 0 then
        next_lapse, come_back[other] = math.min(next_lapse, replica.offer_lapses - now), 0
    elseif replica ~= caller then
        next_lapse = math.min(next_lapse, replica.expires - now, (replica.open_until or NEVER) - now)
    end
end

-- The first in line comes back when time alone will let it go. The second stands by, in case the first has died.
local places = {}
for _, waiter in ipairs(line) do
    local replica = replicas[waiter]
    local wait, before = waits[replica.limits], places[replica.limits] or 0
    if not come_back[waiter] then
        places[replica.limits] = before + 1
        if is_muted or not replica.listens then
            -- It hears of no offer, so it must look before one could lapse.
            come_back[waiter] = math.min(wait * (before + 1), wait + GRACE / 2)
        elseif before < 2 then
            come_back[waiter] = math.min(wait, next_lapse) + before * GRACE
        end
    end
end
for other, wait in pairs(come_back) do
    local replica = replicas[other]
    if replica ~= caller and replica.listens and not caller.is_mute and now + wait < replica.comes_back then
        replica.comes_back, notices[other] = now + wait, wait
    end
end
caller.comes_back = now + math.min(come_back[id] or NEVER, lease)
-- Storing the record until the last of it stops mattering, and answering the caller.

local is_in_transit = false
for _, amount in pairs(caller.open) do
    is_in_transit = is_in_transit or amount > 0
end
if caller.held == 0 and caller.wants == 0 and not is_in_transit then
    replicas[id] = nil
elseif not is_in_transit or #own_meters == 0 then
    caller.open_until = nil
end

local leases = 0
for _, replica in pairs(replicas) do
    leases = math.max(leases, replica.expires - now)
end

-- What is in transit may be dated as late as the end of the last lease.
local function recovery_of(meter)
    local in_transit = open[meter.measure] or 0
    local after = meter.count > 0 and math.ceil(in_transit * meter.period / meter.count) or meter.period
    return math.min(LONGEST, kind(meter).wait(meter, now, 0)), in_transit > 0 and after or 0
end

-- A refund does not shorten the record's life, or a replica that was told of the longer one would think it lost.
local needed = math.max(leases, record.paused - now, record.kept - now)
for _, kept in pairs(ledgers) do
    needed = math.max(needed, kept.called + LEDGER_LIFE - now)
end
for _, meter in pairs(meters) do
    local recovery, after = recovery_of(meter)
    record.kept = math.max(record.kept, now + recovery)
    needed = math.max(needed, math.ceil((meter.due or 0) - now), after > 0 and math.max(recovery, leases) + after or recovery)
end

-- This is the only write, so a server that is read-only or full refuses the call whole.
local written
if needed > 0 then
    written = redis.pcall('SET', KEYS[1], cmsgpack.pack(VERSION, record), 'PX', math.ceil(math.min(needed, LONGEST) / 1000))
elseif stored then
    written = redis.pcall('DEL', KEYS[1])
end
if type(written) == 'table' and written.err then
    return error_of(written)
end
for other, wait in pairs(notices) do
    redis.pcall('PUBLISH', channels .. other, string.format('%d ', wait) .. KEYS[1])
end

local wait = come_back[id] or NEVER
local reply = {
    record.born,
    ledger.at + record.shift,
    granted,
    wait == NEVER and -1 or math.min(wait, LONGEST),
    #line - (caller.wants > 0 and 1 or 0),
    slots_in_use - caller.held,
    math.max(0, math.min(record.paused - now, LONGEST)),
}
for _, meter in ipairs(own_meters) do
    local recovery, after = recovery_of(meter)
    reply[#reply + 1] = math.min(kind(meter).spent(meter) + (open[meter.measure] or 0), 2 ^ 62)
    reply[#reply + 1] = recovery
    reply[#reply + 1] = math.min(after, LONGEST)
end

-- How long the rates would hold its next request if everything in transit were answered now, and how long they are
-- certain to hold any request, whatever is cancelled or refunded.
local certain_wait = math.max(0, record.paused - now)
local likely_wait = math.max(certain_wait, pace_wait(caller, offered))
for name, capacity in pairs(caller.capacities) do
    local meter = meters[name]
    local is_requests = meter.measure == 'requests'
    local allowed = capacity - (open[meter.measure] or 0) - (is_requests and 1 or caller.cost[meter.measure] or 0)
    local is_full = kind(meter) == Window and allowed < 0
    likely_wait = math.max(likely_wait, is_full and meter.period or kind(meter).wait(meter, now, allowed))
    certain_wait = math.max(certain_wait, is_requests and kind(meter).wait(meter, now, capacity - 1) or 0)
end
local END_OF_METERS = -1
for _, figure in ipairs({ END_OF_METERS, now - record.woke, likely_wait, certain_wait, is_muted and 1 or 0, unpack(delays) }) do
    reply[#reply + 1] = math.min(figure, LONGEST)
end
return reply
