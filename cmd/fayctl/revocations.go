package main

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/fayid/fayid"
)

func (a *app) revocationsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "revocations",
		Short: "Print the feed of revocations",
		Long: `Print the feed of revocations: number, time, and the SHA-256 of the revoked ID.

With --json, each item is one line, which "fayidd restore --revocations" reads.
--follow moves between nodes with no gap or repeat, and waits out an outage.`,
		Example: "  fayctl revocations\n  fayctl revocations --follow --json > revocations.jsonl",
	}
	follow := cmd.Flags().Bool("follow", false, "keep printing revocations as they happen, until interrupted")
	after := cmd.Flags().String("after", "", "start after the item with this `cursor`, which --json shows")
	return a.online(cmd, func(ctx context.Context, _ []string) error {
		err := a.printFeed(ctx, fayid.Cursor(*after), *follow)
		if errors.Is(err, fayid.ErrWrongAudience) {
			return advise(err, "A restored cluster has a feed of its own. Read it from the start, into a new file.")
		}
		return err
	})
}

func (a *app) printFeed(ctx context.Context, after fayid.Cursor, follow bool) error {
	feed := a.client.Revocations
	if follow {
		feed = a.client.Follow
	}
	for item, err := range feed(ctx, after) {
		switch {
		case follow && ctx.Err() != nil:
			return nil // the one way to end it
		case follow && (errors.Is(err, fayid.ErrUnavailable) || errors.Is(err, fayid.ErrRateLimited)):
			a.log.line("Warning: the feed is held up, still trying: %s", err)
			continue
		case err != nil:
			return err
		}
		a.show(item, func() { a.out.line("%s  %s  %s", item.Seq, when(item.RevokedAt), item.IDHash) })
		if a.out.err != nil {
			return a.out.err
		}
	}
	return nil
}
