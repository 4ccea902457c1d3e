classdef pmatrix
    % PMATRIX  Double of LPVcore's matrix function, for affine ones only.
    %   Variables are kept sorted as text. The constructor is the double's own, and refuses a
    %   call in LPVcore's form, which would take the last page as the constant.

    properties
        pages
        variables
    end

    methods

        function P = pmatrix(pages, variables)
            assert(nargin == 2 && size(pages, 3) == numel(variables) + 1, 'Use preal.');
            P.pages = pages;
            P.variables = variables;
        end

        function P = plus(left, right)
            [pages, variables] = common_pages({left, right});
            assert(isequal(size(pages{1}), size(pages{2})), 'Matrix dimensions must agree.');
            P = pmatrix(pages{1} + pages{2}, variables);
        end

        function P = mtimes(left, right)
            assert(isnumeric(left) || isnumeric(right), 'The product would not be affine.');
            [pages, variables] = common_pages({left, right});
            products = cell(1, numel(variables) + 1);
            for i = 1:numel(products)
                if isnumeric(left)
                    products{i} = left * pages{2}(:, :, i);
                else
                    products{i} = pages{1}(:, :, i) * right;
                end
            end
            P = pmatrix(cat(3, products{:}), variables);
        end

        function P = horzcat(varargin)
            [pages, variables] = common_pages(varargin);
            P = pmatrix(cat(2, pages{:}), variables);
        end

        function P = vertcat(varargin)
            [pages, variables] = common_pages(varargin);
            P = pmatrix(cat(1, pages{:}), variables);
        end

    end
end
