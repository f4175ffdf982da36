package audit

import (
	"cmp"
	"context"
	"slices"
	"strconv"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// browseReach bounds the records that one page looks through, since the log has no index.
const browseReach = 200_000

// Browse returns sealed records, newest first. A page may be short, or even empty,
// and still have a next.
func (l *Log) Browse(ctx context.Context, caller auth.Caller, f Filter, page store.Page) (list store.List[*fleet.Record], _ error) {
	end, _, err := l.store.Checkpoint(ctx)
	oldest, errOldest := l.store.Oldest(ctx)
	if err := cmp.Or(caller.Narrow(auth.Audit, &f.Organisation), f.check(), err, errOldest); err != nil {
		return list, err
	}
	if after, err := strconv.ParseInt(string(page.After), 10, 64); err == nil {
		end = min(end, after)
	}
	for floor := max(oldest, end-browseReach); end > floor && len(list.Items) < page.Limit; {
		from := max(floor, end-readBatch)
		records, err := l.store.Records(ctx, from, int(end-from))
		if err != nil || len(records) == 0 {
			return list, err
		}
		for _, raw := range slices.Backward(records) {
			end--
			record, err := entry{index: end, raw: raw}.decode()
			if err != nil {
				return list, err
			} else if f.selects(&record) {
				list.Items = append(list.Items, &record)
			}
			if len(list.Items) == page.Limit {
				break
			}
		}
	}
	if end > oldest {
		list.Next = store.Cursor(strconv.FormatInt(end, 10))
	}
	return list, nil
}
