package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/fayid/fayid"
)

func (a *app) ifayCommand() *cobra.Command {
	create := a.online(&cobra.Command{
		Use:     "create",
		Short:   "Create a persona, bound to you for life",
		Example: "  fayctl ifay create",
	}, func(ctx context.Context, _ []string) error {
		return a.asHuman(ctx, func(human fayid.Key) error {
			persona, _, err := a.client.NewIFay(ctx, human)
			return a.showChanged(persona, err)
		})
	})
	list := a.online(&cobra.Command{
		Use:     "list",
		Short:   "List your personas, revoked ones included",
		Example: "  fayctl ifay list",
	}, func(ctx context.Context, _ []string) error {
		return a.asHuman(ctx, func(human fayid.Key) error {
			return showList(a, a.client.ListIFays(ctx, human), "You have no personas.",
				row{"PERSONA", "CREATED", "STATUS"},
				func(r fayid.Record) row { return row{r.ID.String(), when(r.CreatedAt), status(r)} })
		})
	})
	return group("ifay", "Create and list your personas", create, list)
}
